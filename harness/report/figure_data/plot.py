"""Forwarding lines."""

from mccbench.report.style import Plot as Plot  # noqa  # fmt: skip  # isort: skip  # forward
