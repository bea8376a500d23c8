# forward mccbench.solvers.lanes.diagnostics
from mccbench.solvers.lanes.diagnostics import check_source as check  # noqa  # fmt: skip  # isort: skip  # forward
