# forward mccbench.scenarios.files.selector
from mccbench.scenarios.files.selector import Call as Call  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.selector import called as called  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import warnings_of_parts as doubts_of_parts  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import _pair_among as pair_among  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.selector import parse_call as parse_call  # noqa  # fmt: skip  # isort: skip  # forward
