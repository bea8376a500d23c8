"""One matrix as delimited text, from a spreadsheet, MATLAB, NumPy or pandas."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import warning
from mccbench.scenarios.files.text import parse_number
from mccbench.scenarios.files.tree import Booleans, Document

_TRUTH = {"true": True, "false": False}
_WORD = re.compile(r"[^\W\d_]{3}")
_NOT_WORDS = re.compile(r"inf(inity)?|nan|null|none|#\S+", re.IGNORECASE)
_LABEL = re.compile(r"(?!n/?a$|null$|none$|[ij][\d.*])[^\W\d_]", re.IGNORECASE)
_PART_LABEL = re.compile(r"(?<![a-z])(im|imag|imaginary|phase|angle)(?![a-z])", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(%|//|```|#(?![A-Z/0]+[!?]|N/A))")  # #N/A and #DIV/0! are a spreadsheet's cells
_SPACED_ENTRY = re.compile(r"\([^()]*\)|\S+(?:\s+[-+]\s+\S+|(?<=[-+])\s+\S+)?")


class _CsvRow(NamedTuple):
    line: int
    cells: list[str]


def read_csv(path: Path, text: str) -> Document:
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    }
    delimiter = _declared_delimiter(lines) or _detected_delimiter(path, lines)
    rows = [_CsvRow(number, _cells(path, number, line, delimiter)) for number, line in lines.items()]
    if booleans := _of_booleans(path, rows):
        return booleans
    start = next((index for index, row in enumerate(rows) if not _is_heading(row)), None)
    if start is None:
        raise InputError(f"{path} holds no numbers" if text.strip() else f"{path} is empty")
    headings, rows = rows[:start], rows[start:]
    width, rows = len(rows[0].cells), _without_empty_columns(rows)
    if _has_numbered_columns(path, rows):
        headings, rows = [*headings, rows[0]], rows[1:]
    if headings and len(headings[-1].cells) > 1 and any(map(_PART_LABEL.search, headings[-1].cells[1:])):
        raise InputError(
            f"{path}, line {headings[-1].line}: the columns are parts of complex numbers. "
            "Write each entry in one cell, as in 1-2j"
        )
    notes = [f"{path}: skipped line {row.line}, a heading" for row in headings]
    if headings and width == sum(map(bool, headings[-1].cells)) > len(rows[0].cells):
        notes.append(warning(f"{path}: a column with a heading is empty, and is left out. Write zeros to keep it"))
    if _has_row_labels(headings, rows):
        rows = [_CsvRow(row.line, row.cells[1:]) for row in rows]
        notes.append(f"{path}: skipped the first column, which labels the rows")
    if _has_decimal_commas(path, rows):
        notes.append(f"{path}: commas inside cells are read as decimal commas")
    return Document(path, np.array([_numbers(path, row, rows[0]) for row in rows]), notes=tuple(notes))


def _of_booleans(path: Path, rows: list[_CsvRow]) -> Document | None:
    """A table of TRUE and FALSE, below any headings and beside any labels. None for another file."""
    start = next((index for index, row in enumerate(rows) if any(cell.lower() in _TRUTH for cell in row.cells)), None)
    if start is None:
        return None
    headings = rows[:start]
    if not all(_is_heading(row) or _counts_up([cell for cell in row.cells if cell]) for row in headings):
        return None
    words = [[cell.lower() for cell in row.cells] for row in _without_empty_columns(rows[start:])]
    notes = [f"{path}: skipped line {row.line}, a heading" for row in headings]
    if not any(row[0] in _TRUTH for row in words if row):
        words = [row[1:] for row in words]
        notes.append(f"{path}: skipped the first column, which labels the rows")
    if len(set(map(len, words))) > 1 or not all(word in _TRUTH for row in words for word in row):
        return None
    return Document(path, Booleans.of(np.array([[_TRUTH[word] for word in row] for row in words])), notes=tuple(notes))


def _declared_delimiter(lines: dict[int, str]) -> str | None:
    """Take out Excel's `sep=;` line, if there is one."""
    first = next(iter(lines), None)
    if first is None or not (declared := re.fullmatch(r'"?sep=([,;|\t ])"?\s*', lines[first], re.IGNORECASE)):
        return None
    del lines[first]
    return declared[1]


def _detected_delimiter(path: Path, lines: dict[int, str]) -> str:
    data = {number: line.strip() for number, line in lines.items() if not _has_words(line)}
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in data.values() or list(lines.values())[-1:]]
    delimiter = next((mark for mark in ";|\t," if any(mark in line for line in unquoted)), " ")
    if delimiter == "\t" and any(re.search(r",\s*\t|\t,", line) for line in unquoted):
        delimiter = ","
    # "0,75" on every line is one column with decimal commas, or two columns of whole numbers.
    pairs = [re.fullmatch(r"([-+]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?(;?)", line) for line in data.values()]
    if all(pairs):
        for number, pair in zip(data, pairs, strict=True):
            if pair and pair[2] and (len(pair[2]) > 1 or pair[1] == "-0" or pair[3]):
                raise InputError(
                    f"{path}, line {number}: {pair[0]!r} is one number with a decimal comma, or two numbers. "
                    "Add the first line 'sep=;' for one, or 'sep=,' for two"
                )
    return delimiter


def _cells(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace('"', " ")
        if split := re.search(r"(?<!\S)[-+]?[\d.][\d.eE]*\s+[-+][\d.][-+\d.eE]*[ij](?!\S)", line):
            raise InputError(
                f"{path}, line {number}: {split[0]!r} is one complex number, or two entries. "
                "Separate the entries with commas"
            )
        return _SPACED_ENTRY.findall(line)
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}") from None


def _has_words(text: str) -> bool:
    return bool(_WORD.search(_NOT_WORDS.sub("", text)))


def _value(cell: str) -> complex | None:
    return parse_number(cell.replace(",", ".").removeprefix("'"))  # ' is a spreadsheet's mark for text


def _is_label(cell: str) -> bool:
    return _value(cell) is None and (bool(_LABEL.match(cell)) or _has_words(cell))


def _is_heading(row: _CsvRow) -> bool:
    cells = [cell for cell in row.cells if cell]
    # A title may hold a number ("Channel of run 3"), but a labelled row holds nothing else after its label.
    labels = [_is_label(cell) for cell in cells]
    if any(_value(cell) is not None for cell in cells):
        return sum(labels) > 1 and labels[0]
    return any(labels)


def _without_empty_columns(rows: list[_CsvRow]) -> list[_CsvRow]:
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    return [_CsvRow(row.line, row.cells[used[0] : used[-1] + 1]) for row in rows] if used else rows


def _counts_up(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(start + step) for step in range(len(cells))] for start in starts)


def _has_numbered_columns(path: Path, rows: list[_CsvRow]) -> bool:
    """Whether the first row is the header that pandas writes: `,0,1` above an index, or `0,1`."""
    first = rows[0].cells
    if len(rows) < 2 or len(first) < 2:
        return False
    if not first[0]:
        return _counts_up(first[1:])
    if _counts_up(first, starts=(0,)) and all("." in cell for row in rows[1:] for cell in row.cells):
        raise InputError(
            f"{path}, line {rows[0].line}: {', '.join(first[:4])} may be column numbers or the first row. "
            "Delete the line if it is a header, or write its 0 as 0.0"
        )
    return False


def _has_row_labels(headings: list[_CsvRow], rows: list[_CsvRow]) -> bool:
    if any(len(row.cells) < 2 for row in rows):
        return False
    column = [row.cells[0] for row in rows]
    header = headings[-1].cells if headings else []
    above_index = len(header) == len(rows[0].cells) and header[0].lower() in ("", "index", "row", "rx")
    labelled = len(rows) + len(headings) > 1 and all(map(_is_label, column))
    return labelled or (above_index and _counts_up(column))


def _has_decimal_commas(path: Path, rows: list[_CsvRow]) -> bool:
    comma = next(((row.line, cell) for row in rows for cell in row.cells if "," in cell), None)
    if comma and any("." in cell for row in rows for cell in row.cells):
        raise InputError(
            f"{path}, line {comma[0]}: {comma[1]!r} has a comma, but the file also has decimal points. "
            "Use one decimal mark, one delimiter and no thousands separators"
        )
    return comma is not None


def _numbers(path: Path, row: _CsvRow, first: _CsvRow) -> list[complex]:
    numbers = []
    for column, cell in enumerate(row.cells, start=1):
        if (value := _value(cell)) is None:
            cause = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
            raise InputError(f"{path}, line {row.line}, entry {column}: {cause}")
        numbers.append(value)
    if len(numbers) != len(first.cells):
        raise InputError(
            f"{path}, line {row.line}: the row has {len(numbers)} entries, but line {first.line} has {len(first.cells)}"
        )
    return numbers
