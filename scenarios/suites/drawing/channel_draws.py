# forward mccbench.scenarios.suites.drawing
from mccbench.scenarios.suites.drawing import channels as channels  # fmt: skip  # isort: skip  # forward
