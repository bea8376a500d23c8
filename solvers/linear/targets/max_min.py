# forward mccbench.solvers.linear.targets.problem
from mccbench.solvers.linear.targets.problem import MaxMin as MaxMin  # noqa  # fmt: skip  # isort: skip  # forward
