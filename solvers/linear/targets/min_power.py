# forward mccbench.solvers.linear.targets.problem
from mccbench.solvers.linear.targets.problem import EDGE_TOL as EDGE_TOL  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.linear.targets.problem import MinPower as MinPower  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.linear.targets.problem import FORGIVEN as FORGIVEN  # noqa  # fmt: skip  # isort: skip  # forward
