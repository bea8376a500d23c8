# forward mccbench.scenarios.files.load.keywords
from mccbench.scenarios.files.load.keywords import SiblingVariables as Neighbours  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.keywords import KeywordFinder as Settings  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.keywords import laid_out as laid_out  # noqa  # fmt: skip  # isort: skip  # forward
