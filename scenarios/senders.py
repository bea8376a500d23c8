# forward mccbench.scenarios.network_fields
from mccbench.scenarios.network_fields import transmitters_in as transmitters_in  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.network_fields import SenderSets as SenderSets  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.network_fields import read_senders as read_senders  # noqa  # fmt: skip  # isort: skip  # forward
