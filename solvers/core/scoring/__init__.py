"""Precodings: their shapes, their limits, and the rates that they achieve."""
