# forward mccbench.gate.checks
from mccbench.gate.checks import write_junit as write_junit  # noqa  # fmt: skip  # isort: skip  # forward
