"""Compiled building blocks. They allocate nothing once a workspace exists."""
