"""Forwarding lines."""

from mccbench.report.style import Plot as Plot  # fmt: skip  # isort: skip  # forward
