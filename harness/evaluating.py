# forward mccbench.api
from mccbench.api import evaluate as evaluate  # fmt: skip  # isort: skip  # forward
