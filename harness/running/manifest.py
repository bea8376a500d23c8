# forward mccbench.running.folder
from mccbench.running.folder import PROVENANCE_FILE as PROVENANCE_FILE  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.folder import PLAN_FILE as PLAN_FILE  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.folder import write_versioned as write_document  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.folder import read_plan as read_plan  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.folder import save_stack as save_stack  # noqa  # fmt: skip  # isort: skip  # forward
