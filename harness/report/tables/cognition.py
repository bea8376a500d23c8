"""Forwarding lines."""

from mccbench.report.cognition_schemes import PAIRS_TABLE as PAIRS_TABLE  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.report.cognition_schemes import pairs_table as pairs_table  # noqa  # fmt: skip  # isort: skip  # forward
