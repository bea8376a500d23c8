"""What is solved: channels, fading models, channel files and suites."""
