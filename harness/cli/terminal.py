"""Plain text for the terminal. No markup is interpreted, and no number is cut to fit."""

import json
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from mccbench.cli.transliteration import as_encodable

if TYPE_CHECKING:
    from mccbench.report.tables import Table


def print_columns(lines: Sequence[Sequence[str]], right: Iterable[int] = (), indent: str = "") -> None:
    lines = [[as_encodable(cell, sys.stdout.encoding) for cell in line] for line in lines]
    widths, right = [max(map(len, column)) for column in zip(*lines, strict=True)], set(right)
    for line in lines:
        cells = (cell.rjust(widths[k]) if k in right else cell.ljust(widths[k]) for k, cell in enumerate(line))
        print((indent + "  ".join(cells)).rstrip())


def print_table(table: "Table") -> None:
    lines = [
        [column.title for column in table.columns],
        *zip(*(column.cells for column in table.columns), strict=True),
    ]
    print(table.title)
    print_columns(lines, (k for k, column in enumerate(table.columns) if column.values is not None))
    print(textwrap.fill(table.caption.replace(" Best entries are bold.", ""), 100), end="\n\n")


def print_json(records: Iterable[dict[str, Any]]) -> None:
    print("[\n" + ",\n".join(map(json.dumps, records)) + "\n]")


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)
