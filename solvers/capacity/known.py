# forward mccbench.solvers.capacity.problem
from mccbench.solvers.capacity.problem import known_networks as known_networks  # noqa  # fmt: skip  # isort: skip  # forward
