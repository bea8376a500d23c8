# forward mccbench.solvers.core.solution
from mccbench.solvers.core.solution import Policy as Policy  # noqa  # fmt: skip  # isort: skip  # forward
