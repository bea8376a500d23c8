# forward mccbench.solvers.core.score
from mccbench.solvers.core.score import POOR_SHARE as POOR_SHARE  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.score import FAR_HIGHER as FAR_HIGHER  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.score import forces_zeros as forces_zeros  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.score import GOOD_SHARE as GOOD_SHARE  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.score import MANY_RATES as MANY_RATES  # noqa  # fmt: skip  # isort: skip  # forward
