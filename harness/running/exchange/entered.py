# forward mccbench.running.exchange
from mccbench.running.exchange import names_a_file as names_a_file  # noqa  # fmt: skip  # isort: skip  # forward
