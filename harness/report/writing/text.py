"""Forwarding lines."""

from mccbench.report.titles import slug as slug  # fmt: skip  # isort: skip  # forward
