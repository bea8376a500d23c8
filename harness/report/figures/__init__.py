"""One small function per figure."""
