# forward mccbench.running.exchange
from mccbench.running.exchange import write_groups as write_groups  # noqa  # fmt: skip  # isort: skip  # forward
