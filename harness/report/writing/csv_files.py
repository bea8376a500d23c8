"""Forwarding lines."""

from mccbench.report.build import write_runs as write_runs  # fmt: skip  # isort: skip  # forward
from mccbench.report.build import write_csv as write_csv  # fmt: skip  # isort: skip  # forward
