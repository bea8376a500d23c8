# forward mccbench.scenarios.files.load.links
from mccbench.scenarios.files.load.links import PAIRS as PAIRS  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.links import warnings_of_gains as doubts_of_gains  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import hint_of_gains as hint_of_gains  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.links import read_pairs as read_pairs  # noqa  # fmt: skip  # isort: skip  # forward
