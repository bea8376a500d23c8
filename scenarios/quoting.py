# forward mccbench.scenarios.wording
from mccbench.scenarios.wording import shell_line as shell_line  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.wording import shell_word as shell_word  # noqa  # fmt: skip  # isort: skip  # forward
