# forward mccbench.scenarios.locking
from mccbench.scenarios.locking import Busy as Busy  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.locking import exclusive as exclusive  # noqa  # fmt: skip  # isort: skip  # forward
