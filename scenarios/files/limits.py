# forward mccbench.scenarios.files.tree
from mccbench.scenarios.files.tree import ByteBudget as Budget  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.tree import DEFAULT_LIMIT_GB as DEFAULT_LIMIT_GB  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.tree import LIMIT_VARIABLE as LIMIT_VARIABLE  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.tree import TooLarge as TooLarge  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.tree import cause_of as cause_of  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.tree import read_bytes as read_bytes  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.tree import refusing_damage as refusing_damage  # noqa  # fmt: skip  # isort: skip  # forward
