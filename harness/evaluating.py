# forward mccbench.api
from mccbench.api import evaluate as evaluate  # noqa  # fmt: skip  # isort: skip  # forward
