"""Forwarding lines."""

from mccbench.report.titles import slug as slug  # noqa  # fmt: skip  # isort: skip  # forward
