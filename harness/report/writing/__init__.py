"""Numbers, names and a user's text as they are written, and CSV files."""
