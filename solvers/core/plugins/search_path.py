# forward mccbench.solvers.core.plugins.loading
from mccbench.solvers.core.plugins.loading import use_folders as use_folders  # noqa  # fmt: skip  # isort: skip  # forward
