# forward mccbench.scenarios.files.saving
from mccbench.scenarios.files.saving import save_channels as save_channels  # noqa  # fmt: skip  # isort: skip  # forward
