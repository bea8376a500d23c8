"""The problem in cvxpy, and the searches over the prices around it."""
