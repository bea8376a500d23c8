"""A table, the columns that many have, and its markup: Markdown, and LaTeX that fits an IEEEtran column or page.

A column is declared once, with its title, its source, its format and the sentence that explains it in the caption.
The LaTeX needs only booktabs, and a user's text stays text in both.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from mccbench.report import numbers
from mccbench.report.questions import Question
from mccbench.report.sweep_views import SweepView, where_problem
from mccbench.report.titles import codes_of, shown, title_of, with_unit
from mccbench.running.models import Model
from mccbench.running.plan import Plan
from mccbench.solvers.core.problem import Problem

COLUMN_POINTS, PAGE_POINTS = 252.0, 516.0
GAP_POINTS = 6.0
LINES_PER_PAGE = 52
FLOATS_PER_FLUSH = 10  # LaTeX can hold only so many back
_BLANK = {numbers.MISSING, "/", " "}


@dataclass(frozen=True)
class Column:
    title: str
    cells: list[str]
    values: list[float] | None = None  # what a number sorts by; None for text
    best: list[bool] | None = None  # the cells in bold
    note: str = ""  # explains it in the caption
    is_shown: bool = True

    @classmethod
    def of(cls, title: str, values: "pd.Series[float]", show: Callable[[float], str], note: str = "") -> Self:
        return cls(title, [show(value) for value in values], list(values), note=note)

    @classmethod
    def of_several(
        cls, title: str, data: pd.DataFrame, names: list[str], show: Callable[..., str], note: str = ""
    ) -> Self:
        """Each cell shows several of the data's columns, and sorts by the first."""
        return cls(title, list(map(show, *(data[name] for name in names))), list(data[names[0]]), note=note)

    @classmethod
    def of_means(cls, title: str, data: pd.DataFrame, name: str) -> Self:
        """Means with their intervals, from the data's NAME and NAME_half_width."""
        return cls.of_several(title, data, [name, f"{name}_half_width"], numbers.with_interval)

    @classmethod
    def of_shares(cls, title: str, data: pd.DataFrame, name: str, note: str = "") -> Self:
        """Percentages with their intervals, from the data's NAME, NAME_low and NAME_high."""
        return cls.of_several(title, data, [name, f"{name}_low", f"{name}_high"], numbers.percent_with_range, note)

    @classmethod
    def tally(cls, title: str, counts: "pd.Series[Any]", meaning: str) -> Self:
        """Counts of something unusual, which are shown only if there are any."""
        return cls.of(title, counts, numbers.count, f"{title}: {meaning}").only_if(counts.any())

    def only_if(self, condition: object) -> Self:
        return replace(self, is_shown=bool(condition))

    def marked(self, sign: str, where: "pd.Series[bool]") -> Self:
        """Put a footnote's sign after these cells, unless they are empty."""
        cells = zip(self.cells, where, strict=True)
        return replace(self, cells=[cell + sign if mark and cell != numbers.MISSING else cell for cell, mark in cells])

    @property
    def says_something(self) -> bool:
        """Whether it is shown, and is more than a column of dashes."""
        return self.is_shown and not (self.cells and all(set(cell) <= _BLANK for cell in self.cells))


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    caption: str
    data: pd.DataFrame = field(repr=False)  # at full precision, for the CSV
    columns: list[Column] = field(repr=False)
    group_starts: list[bool] = field(repr=False)
    findings: Sequence[str] = ()  # what its data show; the main table's first sentence heads its question
    is_main: bool = False  # the page shows a question's first main table, or else its first, and folds the rest
    question: Question = Question.SOLVERS  # `build.contents` sets it, by the subject
    about: str = ""  # the sweep or curve that it is of, which `build.contents` sets too


def grouped(
    name: str,
    title: str,
    caption: str,
    data: pd.DataFrame,
    columns: list[Column],
    by: list[str],
    findings: Sequence[str] = (),
    is_main: bool = False,
) -> Table:
    """A table of the columns that are shown, whose rows form a group for each value of `by`."""
    visible = [column for column in columns if column.says_something]
    starts = list(~data.duplicated(by))
    return Table(name, title, caption, data.drop(columns="cell", errors="ignore"), visible, starts, findings, is_main)


def caption_of(*parts: str | Column) -> str:
    """Join sentences, and the notes of the columns that are shown."""
    sentences = [
        part if isinstance(part, str) else part.note for part in parts if isinstance(part, str) or part.says_something
    ]
    return " ".join(filter(None, sentences))


def remark(sentence: str, applies: object) -> str:
    """The sentence, or nothing where it does not apply."""
    return sentence if applies else ""


def amortised_remark(data: pd.DataFrame) -> str:
    return remark("†Amortised over a batch.", data["amortised"].any())


def unequal_attempts_remark(data: pd.DataFrame, within: str = "model") -> str:
    differ = data.groupby(within, observed=True)["attempts"].nunique() > 1
    return remark("The solvers did not all try the same channels.", differ.any())


def setting_columns(sweep: SweepView, data: pd.DataFrame) -> list[Column]:
    """What tells a sweep's rows apart. A problem that is no sum rate is named in the title instead."""
    columns = parameter_columns(sweep.varied, data)
    return [*columns, model_column(data)] if sweep.problem.is_sum_rate else columns


def parameter_columns(keys: list[str], data: pd.DataFrame) -> list[Column]:
    return [
        Column(
            title_of(key),
            [shown(key, value) for value in data[key]],
            list(data[key].astype(float)) if data[key].dtype.kind in "if" else None,
        )
        for key in keys
    ]


def model_column(data: pd.DataFrame) -> Column:
    """The models' names, unless all rows are of one capacity."""
    is_plain = data["model"].nunique() == 1 and Model.named(data["model"].iloc[0]).is_capacity
    return Column("Model", list(data["model"])).only_if(not is_plain)


def mean_column(problem: type[Problem], data: pd.DataFrame) -> Column:
    quantity = "rate" if problem.is_sum_rate else problem.quantity
    return Column.of_means(with_unit(f"Mean {quantity}", problem), data, "mean_value")


def code_column(plan: Plan, data: pd.DataFrame) -> Column:
    codes = codes_of(plan)
    return Column("Code", [codes[label, model] for label, model in data[["solver", "model"]].to_numpy()])


def time_column(data: pd.DataFrame, note: str = "") -> Column:
    def show(median: float, p95: float, amortised: bool) -> str:
        if not math.isfinite(median):
            return numbers.MISSING
        return f"{numbers.duration(median)} / {numbers.duration(p95)}{'†' if amortised else ''}"

    return Column.of_several("Time", data, ["median_seconds", "p95_seconds", "amortised"], show, note)


def named_as_rates(data: pd.DataFrame, name: str) -> pd.DataFrame:
    """For the CSV file, `mean_value` gets this name where it is a sum rate, and keeps its own for other problems."""
    is_rate = where_problem(data, lambda problem: problem.is_sum_rate)
    names = {"mean_value": name, "mean_value_half_width": f"{name}_half_width"}
    if is_rate.all():
        return data.rename(columns=names)
    return data.assign(**{new: data[old].where(is_rate) for old, new in names.items()}) if is_rate.any() else data


def to_markdown(table: Table) -> str:
    def cell(column: Column, row: int) -> str:
        escaped = markdown(column.cells[row])
        return f"**{escaped}**" if column.best and column.best[row] else escaped

    lines = [
        [markdown(column.title) for column in table.columns],
        ["---" if column.values is None else "---:" for column in table.columns],
        *([cell(column, row) for column in table.columns] for row in range(len(table.data))),
    ]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"**{markdown(table.title)}**\n\n{body}\n\n{markdown(table.caption)}\n"


def markdown(text: str) -> str:
    """Escape a text for Markdown."""
    entities = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is plain text already.
    return re.sub(r"[\\`*\[\]|$#~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(entities.split()))


def to_latex(table: Table) -> str:
    """The table as one float, or as several if it is longer than a page."""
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
        title = " ".join(latex(word, breakable=len(word) > 25) for word in table.title.split())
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
    return re.sub(r"\b(\d)e\\ensuremath\{-\}0?(\d+)", power, latex(prose))


def _latex_cell(column: Column, row: int, wraps: bool) -> str:
    cell = column.cells[row]
    escaped = latex_prose(cell) if column.values is not None and not wraps else latex(cell, breakable=wraps)
    if column.best and column.best[row]:
        escaped = rf"\textbf{{{escaped}}}"
    return rf"\parbox[t]{{\hsize}}{{\raggedright {escaped}\strut}}" if wraps else escaped


def _latex_title(column: Column, width: float, wraps: bool) -> str:
    if wraps:
        return rf"\parbox[b]{{\hsize}}{{\raggedright {latex(column.title, breakable=True)}}}"
    if _width(column.title) <= width:
        return latex(column.title)
    side = "l" if column.values is None else "r"
    lines: list[str] = []
    for word in column.title.split():
        if lines and _width(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    words = r"\\".join(map(latex, lines))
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
        total += known or (42 if "U+" in latex(char) else 6.3 if char.isupper() else 4.6)
    return total + (7 if re.search(r"\de−", cell) else 0)


_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "[": "{[}",
    "*": "{*}",
    "-": "-{}",
    "µ": r"\ensuremath{\mu}",
    "×": r"\ensuremath{\times}",
    "≤": r"\ensuremath{\le}",
    "≥": r"\ensuremath{\ge}",
    "±": r"\ensuremath{\pm}",
    "−": r"\ensuremath{-}",
    "∞": r"\ensuremath{\infty}",
    "†": r"\ensuremath{^\dagger}",
    "‡": r"\ensuremath{^\ddagger}",
    "·": r"\ensuremath{\cdot}",
    "°": r"\ensuremath{^\circ}",
    "–": "--",
    "—": "---",
    "\N{NO-BREAK SPACE}": "~",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
for _letter in "αβγδεζηθικλμνξπρστφχψω":
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _LATEX[_letter] = f"\\ensuremath{{\\{_name}}}"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def latex(text: str, breakable: bool = False) -> str:
    """ASCII that plain LaTeX sets with no package. A letter that it lacks appears as its code point."""
    return (r"\allowbreak{}" if breakable else "").join(map(_latex_character, unicodedata.normalize("NFC", text)))


def _latex_character(char: str) -> str:
    if char in _LATEX:
        return _LATEX[char]
    if char.isascii():
        return char if char.isprintable() else " "
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(char):04X})"
