# forward mccbench.scenarios.suites.drawing
from mccbench.scenarios.suites.drawing import channels as channels  # noqa  # fmt: skip  # isort: skip  # forward
