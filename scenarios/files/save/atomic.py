# forward mccbench.scenarios.files.saving
from mccbench.scenarios.files.saving import atomic_write as atomic_write  # noqa  # fmt: skip  # isort: skip  # forward
