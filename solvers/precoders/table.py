# forward mccbench.solvers.precoders
from mccbench.solvers.precoders import BASELINES as BASELINES  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.precoders import LINEAR_BASELINES as LINEAR_BASELINES  # noqa  # fmt: skip  # isort: skip  # forward
