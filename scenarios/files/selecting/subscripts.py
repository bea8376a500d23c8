# forward mccbench.scenarios.files.selector
from mccbench.scenarios.files.selector import matlab_indexed as matlab_indexed  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.selector import python_indexed as python_indexed  # noqa  # fmt: skip  # isort: skip  # forward
