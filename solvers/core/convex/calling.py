# forward mccbench.solvers.core.cone_solvers
from mccbench.solvers.core.cone_solvers import ConeSolver as Backend  # noqa  # fmt: skip  # isort: skip  # forward
