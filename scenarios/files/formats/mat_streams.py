# forward mccbench.scenarios.files.formats.matlab
from mccbench.scenarios.files.formats.matlab import _InflatedStream as Inflated  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.formats.matlab import _PlainStream as Plain  # noqa  # fmt: skip  # isort: skip  # forward
