# forward mccbench.scenarios.files.load.networks
from mccbench.scenarios.files.load.networks import NetworkFile as NetworkFile  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.networks import IntendedProblem as Purpose  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.networks import keyword_of_links as keyword_of_links  # noqa  # fmt: skip  # isort: skip  # forward
