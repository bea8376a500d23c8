"""Writing channels, networks and results."""
