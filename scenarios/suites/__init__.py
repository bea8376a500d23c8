"""Suites: their TOML files, and the cells that their sweeps cross into."""
