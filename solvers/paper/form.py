# forward mccbench.solvers.paper.problem
from mccbench.solvers.paper.problem import channel_form as channel_form  # noqa  # fmt: skip  # isort: skip  # forward
