"""The compiled solvers that reach the optimum."""
