"""Tables as Markdown, and as LaTeX that needs only booktabs and fits an IEEEtran column or page."""

import math
import re

from mccbench.report.tables import Column, Table
from mccbench.report.writing import text

COLUMN_POINTS, PAGE_POINTS = 252.0, 516.0
GAP_POINTS = 6.0
LINES_PER_PAGE = 52
FLOATS_PER_FLUSH = 10  # LaTeX can hold only so many back


def to_markdown(table: Table) -> str:
    def cell(column: Column, row: int) -> str:
        escaped = text.markdown(column.cells[row])
        return f"**{escaped}**" if column.best and column.best[row] else escaped

    lines = [
        [text.markdown(column.title) for column in table.columns],
        ["---" if column.values is None else "---:" for column in table.columns],
        *([cell(column, row) for column in table.columns] for row in range(len(table.data))),
    ]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"**{text.markdown(table.title)}**\n\n{body}\n\n{text.markdown(table.caption)}\n"


def to_latex(table: Table) -> str:
    natural = [max(map(_width, [*column.cells, *column.title.split()])) for column in table.columns]
    widths = _squeeze(table.columns, natural)
    wide = sum(widths) + GAP_POINTS * len(widths) > COLUMN_POINTS
    wrapped = [width < full for width, full in zip(widths, natural, strict=True)]
    layout = "".join(
        f"p{{{width:.0f}pt}}" if wraps else "l" if column.values is None else "r"
        for column, width, wraps in zip(table.columns, widths, wrapped, strict=True)
    )
    head = " & ".join(map(_latex_title, table.columns, widths, wrapped))

    pages: list[list[str]] = [[]]
    used = 0.0
    grouped = not all(table.group_starts)
    for row, starts in enumerate(table.group_starts):
        height = max(math.ceil(_width(c.cells[row]) / w) for c, w in zip(table.columns, widths, strict=True))
        if used + height > LINES_PER_PAGE + (0 if starts else 8):
            pages.append([])
            used = 0
        if starts and grouped and pages[-1]:
            pages[-1].append(r"\addlinespace[2pt]")
            used += 0.25
        cells = (_latex_cell(column, row, wraps) for column, wraps in zip(table.columns, wrapped, strict=True))
        pages[-1].append(" & ".join(cells) + r" \\")
        used += height

    environment, room = ("table*", PAGE_POINTS) if wide else ("table", COLUMN_POINTS)
    gap = min((room - sum(widths)) / len(widths), 2 * GAP_POINTS)
    floats = ["% Needs \\usepackage{booktabs}."]
    for number, lines in enumerate(pages):
        title = " ".join(text.latex(word, breakable=len(word) > 25) for word in table.title.split())
        floats += [
            rf"\begin{{{environment}}}[tp]",
            rf"\caption{{{title}{' (continued)' if number else ''}}}",
            rf"\label{{tab:{table.name}{f'-{number + 1}' if number else ''}}}",
            rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{gap / 2:.1f}pt}}",
            rf"\sbox0{{\begin{{tabular}}{{@{{}}{layout}@{{}}}}",
            *(r"\toprule", head + r" \\", r"\midrule", *lines, r"\bottomrule", r"\end{tabular}}"),
            r"\edef\notewidth{\the\wd0}\usebox0",
            rf"\par\smallskip\parbox{{\notewidth}}{{\raggedright {latex_prose(table.caption)}}}",
            rf"\end{{{environment}}}",
            *([r"\clearpage"] if number % FLOATS_PER_FLUSH == FLOATS_PER_FLUSH - 1 else []),
        ]
    return "\n".join(floats) + "\n"


def latex_prose(prose: str) -> str:
    """Our own words and numbers, with 3e−8 set as a power of ten."""

    def power(match: re.Match[str]) -> str:
        mantissa = "" if match[1] == "1" else rf"{match[1]}{{\times}}"
        return f"${mantissa}10^{{-{match[2]}}}$"

    prose = re.sub(r"(?<=\d) (?=(µs|ms|s|dB)\b)", "\N{NO-BREAK SPACE}", prose)
    return re.sub(r"\b(\d)e\\ensuremath\{-\}0?(\d+)", power, text.latex(prose))


def _latex_cell(column: Column, row: int, wraps: bool) -> str:
    cell = column.cells[row]
    escaped = latex_prose(cell) if column.values is not None and not wraps else text.latex(cell, breakable=wraps)
    if column.best and column.best[row]:
        escaped = rf"\textbf{{{escaped}}}"
    return rf"\parbox[t]{{\hsize}}{{\raggedright {escaped}\strut}}" if wraps else escaped


def _latex_title(column: Column, width: float, wraps: bool) -> str:
    if wraps:
        return rf"\parbox[b]{{\hsize}}{{\raggedright {text.latex(column.title, breakable=True)}}}"
    if _width(column.title) <= width:
        return text.latex(column.title)
    side = "l" if column.values is None else "r"
    lines: list[str] = []
    for word in column.title.split():
        if lines and _width(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    words = r"\\".join(map(text.latex, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{words}\end{{tabular}}"


def _squeeze(columns: list[Column], natural: list[float]) -> list[float]:
    """Cap the widest columns, text before numbers, until the table fits the page."""
    room, widths = PAGE_POINTS - GAP_POINTS * len(columns), natural
    for numbers_too, narrowest in ((False, 36), (True, 8)):
        start = widths
        for cap in range(math.ceil(max(start)), narrowest, -1):
            if sum(widths) <= room:
                return widths
            widths = [
                min(w, cap) if numbers_too or c.values is None else w for c, w in zip(columns, start, strict=True)
            ]
    return widths


def _width(cell: str) -> float:
    """A little more than the width in points in 8 pt Times or Computer Modern."""
    widths = {" ,./()ilftrj": 3.0, "0123456789–": 4.3, "mwMW%@&<>=+−±≤≥∞#": 7.6}
    total = 0.0
    for char in cell:
        known = next((width for chars, width in widths.items() if char in chars), None)
        total += known or (42 if "U+" in text.latex(char) else 6.3 if char.isupper() else 4.6)
    return total + (7 if re.search(r"\de−", cell) else 0)
