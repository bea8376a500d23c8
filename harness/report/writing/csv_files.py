"""Forwarding lines."""

from mccbench.report.build import write_runs as write_runs  # noqa  # fmt: skip  # isort: skip  # forward
