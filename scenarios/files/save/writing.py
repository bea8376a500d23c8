# forward mccbench.scenarios.files.saving
from mccbench.scenarios.files.saving import T as T  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.saving import VARIABLE_SUFFIXES as VARIABLE_SUFFIXES  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.saving import checked_target as checked_target  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.saving import matlab_order as matlab_order  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.saving import replacing as replacing  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.saving import write_mat as write_mat  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.saving import write_npz as write_npz  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.saving import write_variables as write_variables  # noqa  # fmt: skip  # isort: skip  # forward
