"""Forwarding lines."""

from mccbench.report.style import COLUMN_INCHES as COLUMN_INCHES  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import PAGE_INCHES as PAGE_INCHES  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import RATE_UNIT as RATE_UNIT  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import figure as figure  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import legend as legend  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import save as save  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import solver_lines as solver_lines  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.report.style import staggered_markers as staggered_markers  # noqa  # fmt: skip  # isort: skip  # forward
