# forward mccbench.scenarios.files.selector
from mccbench.scenarios.files.selector import Selection as Selection  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.selector import after_steps as after_steps  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.selector import select as select  # noqa  # fmt: skip  # isort: skip  # forward
