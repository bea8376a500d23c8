# forward mccbench.scenarios.files.load.precoders
from mccbench.scenarios.files.load.precoders import name_of_powers as name_of_powers  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.keywords import read_per_user as read_per_user  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.precoders import read_precoders as read_precoders  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.precoders import with_both_readings as with_both_readings  # noqa  # fmt: skip  # isort: skip  # forward
