"""The commands that work on a file of channels or networks."""
