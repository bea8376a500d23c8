# forward mccbench.solvers.precoders
from mccbench.solvers.precoders import BASELINES as BASELINES  # noqa  # fmt: skip  # isort: skip  # forward
