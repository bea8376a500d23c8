"""Calling cvxpy's solvers."""
