# forward mccbench.solvers.precoders.wmmse.shortcut
from mccbench.solvers.precoders.wmmse.shortcut import suits as suits  # noqa  # fmt: skip  # isort: skip  # forward
