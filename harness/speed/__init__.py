"""The speed targets and their measurement."""
