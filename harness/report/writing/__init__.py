"""Forwarding lines."""

from mccbench.report import numbers as numbers  # fmt: skip  # isort: skip  # forward
