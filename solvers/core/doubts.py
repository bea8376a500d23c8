# forward mccbench.solvers.core.score
from mccbench.solvers.core.score import POOR_SHARE as POOR_SHARE  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.score import FAR_HIGHER as FAR_HIGHER  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.score import forces_zeros as forces_zeros  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.score import GOOD_SHARE as GOOD_SHARE  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.score import MANY_RATES as MANY_RATES  # fmt: skip  # isort: skip  # forward
