# forward mccbench.solvers.core.plugins.loading
from mccbench.solvers.core.plugins.loading import find_sources as find_sources  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.plugins.loading import SolverSources as Sources  # noqa  # fmt: skip  # isort: skip  # forward
