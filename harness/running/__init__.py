"""From a suite to stored rows."""
