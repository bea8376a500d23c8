# forward mccbench.running.curves
from mccbench.running.curves import STARVED_BELOW as STARVED_BELOW  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.curves import MAX_MIN as MAX_MIN  # noqa  # fmt: skip  # isort: skip  # forward
