# forward mccbench.speed.linear_targets
from mccbench.speed.linear_targets import textbook_wmmse as textbook_wmmse  # noqa  # fmt: skip  # isort: skip  # forward
