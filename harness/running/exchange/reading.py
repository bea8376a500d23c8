# forward mccbench.running.exchange
from mccbench.running.exchange import holds_precoders as holds_precoders  # noqa  # fmt: skip  # isort: skip  # forward
