"""Users' own solvers: importing them, and keeping what they print away from our results."""
