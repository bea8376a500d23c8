"""The commands that work on suites and their results."""
