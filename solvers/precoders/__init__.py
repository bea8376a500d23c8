"""Practical precoders in plain NumPy, one file each, to copy and change."""
