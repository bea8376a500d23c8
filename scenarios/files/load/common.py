# forward mccbench.scenarios.files.load.several
from mccbench.scenarios.files.load.several import fault_of as fault_of  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.several import note_bad_draws as note_bad_draws  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.several import text_of as text_of  # noqa  # fmt: skip  # isort: skip  # forward
