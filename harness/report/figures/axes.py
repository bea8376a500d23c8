"""Forwarding lines."""

from mccbench.report.style import swept_axis as swept_axis  # fmt: skip  # isort: skip  # forward
