# forward mccbench.scenarios.files.load.channels
from mccbench.scenarios.files.load.channels import _find_levels as find_levels  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import like_powers as like_powers  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.load.channels import _per_draw as per_draw  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import power_forms as power_forms  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import refuse_ignored_noise as refuse_ignored_noise  # noqa  # fmt: skip  # isort: skip  # forward
