# forward mccbench.solvers.lanes.linalg
from mccbench.solvers.lanes.linalg import StackedRows as Rows  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.lanes.linalg import gram_factors as gram_factors  # noqa  # fmt: skip  # isort: skip  # forward
