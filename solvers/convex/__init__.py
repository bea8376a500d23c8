"""The problem in cvxpy, and the searches over α around it."""
