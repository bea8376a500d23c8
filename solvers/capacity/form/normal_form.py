# forward mccbench.solvers.engine.normal_form
from mccbench.solvers.engine.normal_form import NormalForm as NormalForm  # noqa  # fmt: skip  # isort: skip  # forward
