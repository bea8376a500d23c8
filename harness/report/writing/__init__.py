"""Forwarding lines."""

from mccbench.report import numbers as numbers  # noqa  # fmt: skip  # isort: skip  # forward
