"""The arithmetic of the compiled solvers and the compiled judge, written once for a number or a pack."""
