# forward mccbench.solvers.engine.newton
from mccbench.solvers.engine.newton import new_newton as new_newton  # noqa  # fmt: skip  # isort: skip  # forward
