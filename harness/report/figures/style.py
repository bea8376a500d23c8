"""Forwarding lines."""
