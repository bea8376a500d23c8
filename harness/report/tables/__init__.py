"""What the tables say."""

from mccbench.report.tables.solvers import all_tables
from mccbench.report.tables.table import Column, Table

__all__ = ["Column", "Table", "all_tables"]
