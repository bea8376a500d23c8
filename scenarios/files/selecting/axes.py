# forward mccbench.scenarios.files.load.channels
from mccbench.scenarios.files.load.channels import _SelectedLink as Link  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.channels import _MATRIX as MATRIX  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import Names as Order  # noqa  # fmt: skip  # isort: skip  # forward
