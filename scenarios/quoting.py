# forward mccbench.scenarios.wording
from mccbench.scenarios.wording import shell_word as shell_word  # noqa  # fmt: skip  # isort: skip  # forward
