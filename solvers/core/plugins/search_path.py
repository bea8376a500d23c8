# forward mccbench.solvers.core.plugins.loading
from mccbench.solvers.core.plugins.loading import use_folders as use_folders  # fmt: skip  # isort: skip  # forward
