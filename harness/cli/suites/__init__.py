from mccbench.cli import benching as benching  # fmt: skip  # isort: skip  # forward
from mccbench.cli import replaying as replaying  # fmt: skip  # isort: skip  # forward
