# forward mccbench.scenarios.files.saving
from mccbench.scenarios.files.saving import save_networks as save_networks  # noqa  # fmt: skip  # isort: skip  # forward
