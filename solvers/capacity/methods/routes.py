# forward mccbench.solvers.engine.methods
from mccbench.solvers.engine.methods import run as run  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.engine.methods import WATER_FILLING as WATER_FILLING  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.engine.methods import NEWTON as NEWTON  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.engine.methods import water_fills as water_fills  # noqa  # fmt: skip  # isort: skip  # forward
