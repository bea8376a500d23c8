# forward mccbench.solvers.lanes.linalg
from mccbench.solvers.lanes.linalg import take_root as take_root  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.lanes.linalg import decompose as decompose  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.lanes.linalg import Eigen as Eigen  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.lanes.linalg import new_eigen as new_eigen  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.lanes.linalg import ALL_SWEEPS as ALL_SWEEPS  # noqa  # fmt: skip  # isort: skip  # forward
