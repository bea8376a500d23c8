# forward mccbench.solvers.core.solution
from mccbench.solvers.core.solution import Policy as Policy  # fmt: skip  # isort: skip  # forward
