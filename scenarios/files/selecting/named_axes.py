# forward mccbench.scenarios.files.axes
from mccbench.scenarios.files.axes import StoredArrays as Stored  # noqa  # fmt: skip  # isort: skip  # forward
