"""Forwarding lines."""

from mccbench.report.style import COLUMN_INCHES as COLUMN_INCHES  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import PAGE_INCHES as PAGE_INCHES  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import RATE_UNIT as RATE_UNIT  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import figure as figure  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import legend as legend  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import save as save  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import solver_lines as solver_lines  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import staggered_markers as staggered_markers  # fmt: skip  # isort: skip  # forward
