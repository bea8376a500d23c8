# forward mccbench.scenarios.files.saving
from mccbench.scenarios.files.saving import _cell_of_texts as cell_of_texts  # noqa  # fmt: skip  # isort: skip  # forward
