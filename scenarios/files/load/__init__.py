"""From files and options to channels, networks and precoders."""
