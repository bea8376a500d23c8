# forward mccbench.running.plan
from mccbench.running.plan import read_suite as read_suite  # noqa  # fmt: skip  # isort: skip  # forward
