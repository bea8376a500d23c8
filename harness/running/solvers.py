# forward mccbench.running.plan
from mccbench.running.plan import PlannedSolver as PlannedSolver  # noqa  # fmt: skip  # isort: skip  # forward
