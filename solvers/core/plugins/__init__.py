"""Users' own solvers: importing them, and following their sources."""
