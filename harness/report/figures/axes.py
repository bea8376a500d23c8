"""Forwarding lines."""

from mccbench.report.style import swept_axis as swept_axis  # noqa  # fmt: skip  # isort: skip  # forward
