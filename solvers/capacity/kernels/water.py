# forward mccbench.solvers.engine.water_filling
from mccbench.solvers.engine.water_filling import new_water as new_water  # noqa  # fmt: skip  # isort: skip  # forward
