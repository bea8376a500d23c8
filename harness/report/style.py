"""One look for every figure: IEEE widths, 8 pt text, embedded fonts, legends clear of the data, and its axes."""

import contextlib
import functools
import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from PIL import Image

from mccbench.report import numbers
from mccbench.report.questions import Question
from mccbench.report.titles import codes_of, declared, shown, title_of
from mccbench.running.plan import Plan
from mccbench.scenarios.files import atomic_write
from mccbench.solvers.core.registry import PROBLEMS

COLUMN_INCHES, PAGE_INCHES = 3.5, 7.16
DPI = 300
RATE_UNIT = "(bit/channel use)"
SMALLEST_ERROR = 1e-12  # that an axis shows: the optimum itself is no more accurate
LOGARITHMIC_FROM = 50  # the ratio of a count's largest value to its smallest
NARROWEST_RATIO = 3  # of a logarithmic axis's ends
LETTERS_ACROSS = 48  # that fit under an axis
_POINTS = 8.5
_LETTERS_PER_INCH = 15
_MARGIN_LETTERS = 6  # the legend is centred on the axes, and not on the page
_HANDLE_LETTERS = 5  # the width of a legend's line and gaps
_LEGEND_INCHES = 0.45  # of a figure's usual height
_PNG_COLOURS, _PNG_COLOURS_WITH_BAR = 100, 128  # a palette makes a file a third of the size
_RC: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # Times-like, and shipped with Matplotlib
    "font.size": _POINTS,
    "axes.titlesize": _POINTS,
    "text.parse_math": False,  # a $ in a name is a $; and superscripts would be under 8 pt
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "mccbench",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markerfacecolor": "none",
    "lines.markeredgewidth": 0.9,
}
# Okabe and Ito's colours. Marker and dash differ too, so that greyscale loses nothing.
_SOLVER_LOOKS = {
    "clarabel": ("#000000", "o", "-"),
    "scs": ("#56B4E9", "D", (0, (5, 1.5, 1, 1.5, 1, 1.5))),
    "textbook": ("#777777", "x", (0, (1, 2.5))),
    "alg1": ("#D55E00", "^", (0, (4, 1.5))),
    "alg2": ("#0072B2", "v", (0, (1, 1))),
    "alg1_numpy": ("#882255", ">", (0, (1, 3))),
    "alg2_numpy": ("#44AA99", "<", (0, (3, 4))),
    "iwf": ("#E69F00", "1", (0, (3, 1, 1, 1))),
    "newton": ("#CC79A7", "+", (0, (4, 1.5, 1, 1.5))),
    "auto": ("#009E73", "s", (0, (8, 1.5))),
    "zf_dpc": ("#CC79A7", "D", (0, (4, 1.5, 1, 1.5))),
    "wmmse": ("#D55E00", "o", (0, (4, 1.5))),
    "rzf": ("#0072B2", "^", (0, (1, 1))),
    "zf": ("#56B4E9", "v", (0, (5, 1.5, 1, 1.5, 1, 1.5))),
    "mrt": ("#777777", "x", (0, (1, 2.5))),
}
_SPARE_COLOURS = ("#E69F00", "#332288", "#882255", "#44AA99", "#999933")
_SPARE_MARKERS = "Pp<>*hXd"
_MODEL_LOOKS: dict[str, tuple[Any, str, tuple[str, ...]]] = {
    "cooperative": ("--", "sDp", ("#0072B2", "#009E73", "#332288")),
    "cognitive": ("-", "o^v", ("#D55E00", "#CC79A7", "#E69F00")),
    "network": ("-", "os^", ("#0072B2", "#D55E00", "#009E73")),
}
_PROBLEM_LOOKS: tuple[tuple[Any, str, tuple[str, ...]], ...] = (
    ((0, (4, 1.5)), "Dv<", ("#D55E00", "#CC79A7", "#332288")),
    ((0, (4, 1.5, 1, 1.5)), "^>p", ("#009E73", "#E69F00", "#000000")),
    ("-", "os^", ("#0072B2", "#D55E00", "#009E73")),
    ((0, (1, 1)), "x+1", ("#882255", "#000000", "#999933")),
)

Curve = tuple[pd.DataFrame, dict[str, Any]]  # its rows, and the keywords that draw them
Position = Callable[[pd.DataFrame], Any]  # gives rows their places on the axis


class Plot(NamedTuple):
    """A figure before it is drawn. Its data become its CSV file, from which `draw` makes the same picture.

    The data's column `setting` is not drawn: `full_caption` states it.
    """

    name: str
    caption: str
    draw: Callable[..., Axes]
    data: pd.DataFrame
    is_main: bool = False  # the page shows a question's first main figure, or else its first, and folds the rest
    question: Question = Question.SOLVERS  # `build.contents` sets it, by the subject
    about: str = ""  # as for a `Table`

    @property
    def full_caption(self) -> str:
        setting = setting_of(self.data)
        return f"{self.caption} Setting: {setting}." if setting else self.caption


def figure(draw: Callable[[pd.DataFrame, Axes], None]) -> Callable[..., Axes]:
    """Make `draw(data, ax)` a public figure: it is styled, `ax` is optional, and it returns the axes."""

    @functools.wraps(draw)
    def styled(data: pd.DataFrame, ax: Axes | None = None) -> Axes:
        ax = ax or new_axes()
        with _styled():
            draw(data, ax)
        return ax

    return styled


def new_axes(inches: float = COLUMN_INCHES) -> Axes:
    with mpl.rc_context(_RC):
        return Figure(figsize=(inches, 2.7 if inches < 5 else 3.3), layout="constrained").add_subplot()


def page_of(ax: Axes) -> Figure:
    page = ax.get_figure(root=True)
    assert page is not None
    return page


def save(ax: Axes, stem: Path, formats: Sequence[str], caption: str = "") -> None:
    """Write the figure to STEM.pdf and the like, with the same bytes at every run. A PDF's subject is the caption."""
    page = page_of(ax)
    has_bar = any(isinstance(artist, QuadMesh) for artist in ax.collections)
    colours = _PNG_COLOURS_WITH_BAR if has_bar else _PNG_COLOURS
    settings: dict[str, Any] = {
        "pdf": {"metadata": {"CreationDate": None, "Subject": caption}},
        "svg": {"metadata": {"Date": None}},
        "png": {"pil_kwargs": {"compress_level": 0}},  # it is compressed below
    }
    for kind in formats:
        content = io.BytesIO()
        with _styled():
            page.savefig(content, format=kind, dpi=DPI, **settings[kind])
        page.set_layout_engine(None)  # laying out takes as long as drawing, and once is enough
        with atomic_write(stem.with_name(f"{stem.name}.{kind}")) as temporary:
            if kind == "png":
                with_palette(Image.open(content), colours).save(temporary, "png", dpi=(DPI, DPI), optimize=True)
            else:
                temporary.write_bytes(content.getvalue())


def with_palette(picture: Image.Image, colours: int = _PNG_COLOURS) -> Image.Image:
    """Reduce the colours by coverage, as the usual median cut gives a thin line the colour of a neighbour."""
    return picture.convert("RGB").quantize(colours, Image.Quantize.MAXCOVERAGE)


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(_RC), warnings.catch_warnings():
        # A letter that neither font has shows as a box in the figure, which says it better than a warning.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


# Curves and their legend


def solver_lines(data: pd.DataFrame) -> Iterator[Curve]:
    """Each solver's rows, with the keywords that draw it.

    A column `style` numbers the solvers that have no look of their own, and `timed` (see `how_timed`) joins the label.
    """
    for position, (name, rows) in enumerate(data.groupby("solver", observed=True, sort=False)):
        look = spare_look(int(rows["style"].iloc[0]) if "style" in rows and rows["style"].iloc[0] >= 0 else position)
        if name in _SOLVER_LOOKS:
            look = dict(zip(("color", "marker", "linestyle"), _SOLVER_LOOKS[str(name)], strict=True))
        timed = text_of(rows["timed"]).iloc[0] if "timed" in rows else ""
        yield rows, look | {"label": f"{name} ({timed})" if timed else str(name)}


def with_styles(data: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
    """Add the column `style`, by which each of a suite's `labels` looks the same in all its figures."""
    others = [label for label in labels if label not in _SOLVER_LOOKS]
    if "solver" not in data or not data["solver"].isin(others).any():
        return data
    return data.assign(style=pd.Index(others).get_indexer(pd.Index(data["solver"], dtype=object)))


def spare_look(number: int) -> dict[str, Any]:
    """The keywords that draw a curve which has no look of its own. No two numbers look the same."""
    rounds = number // (len(_SPARE_COLOURS) * len(_SPARE_MARKERS))
    return {
        "color": _SPARE_COLOURS[number % len(_SPARE_COLOURS)],
        "marker": _SPARE_MARKERS[number % len(_SPARE_MARKERS)],
        "linestyle": (0, (2 + 2 * (number % 3), 1 + rounds, 2, 1)),
    }


def model_look(model: object, series: int = 0, curve: int = 0) -> dict[str, Any]:
    """The keywords that draw a model's curve. The dash tells the model; marker and colour tell its series apart.

    A user's own model, or a series beyond the third, is told by `curve`, its number in the figure.
    """
    if model in _MODEL_LOOKS:
        dash, markers, colours = _MODEL_LOOKS[str(model)]
    elif model in PROBLEMS:  # by its place in the registry, so that a problem looks the same in every figure
        dash, markers, colours = _PROBLEM_LOOKS[(list(PROBLEMS).index(str(model)) - 1) % len(_PROBLEM_LOOKS)]
    else:
        return spare_look(curve)
    if series >= len(markers):
        return spare_look(curve)
    return {"linestyle": dash, "marker": markers[series], "color": colours[series]}


def how_timed(plan: Plan, model: str, rows: pd.DataFrame) -> list[str]:
    """The column `timed` of a figure of times, such as "compiled, amortised", for rows with solver and amortised.

    It names each solver's code unless all have the same, and says whose times are amortised over a batch.
    """
    labels = rows["solver"].astype(str)
    shown_labels = set(labels)
    codes = {label: code for (label, of), code in codes_of(plan).items() if of == model and label in shown_labels}
    notes = {}
    for label, share in rows["amortised"].groupby(labels).mean().items():
        code = codes[str(label)] if len(set(codes.values())) > 1 else ""
        amortised = "" if share == 0 else "amortised" if share == 1 else "partly amortised"
        notes[label] = ", ".join(filter(None, [code, amortised]))
    return list(labels.map(notes))


def staggered_markers(curve: int) -> tuple[float, float]:
    """Markers at even distances along a line, shifted for each curve so that equal curves stay distinct."""
    return 0.03 * curve, 0.22


def line_with_band(
    ax: Axes, position: Position, rows: pd.DataFrame, name: str, look: dict[str, Any], aside: float = 0
) -> None:
    """Draw the column `name` between low and high. Error bars stand `aside`, so as not to cover each other."""
    places = position(rows)
    if _is_unordered(rows):
        places, look = places + aside, {"marker": "_", **look, "linestyle": "none"}
        ax.vlines(places, rows["low"], rows["high"], color=look["color"])
    elif rows[name].count() == 1:  # a line or a band through one point cannot be seen
        look = {"marker": "_", **look}
        ax.vlines(places, rows["low"], rows["high"], color=look["color"])
    else:
        ax.fill_between(places, rows["low"], rows["high"], color=look["color"], alpha=0.18, linewidth=0)
    ax.plot(places, rows[name], **look)


def _is_unordered(rows: pd.DataFrame) -> bool:
    """Whether the swept values are names, switches or lists, which no line may join."""
    key = str(rows.columns[0])
    return key != "antennas" and (rows[key].dtype.kind not in "if" or declared(key).is_list)


def legend(ax: Axes, title: str = "", areas: Sequence[Artist] = ()) -> None:
    """Put the legend above the axes, where it covers nothing. The title is one short line, and never the setting."""
    lines = [*areas, *(line for line in ax.get_lines() if not str(line.get_label()).startswith("_child"))]
    if not (lines or title):
        return
    page = page_of(ax)
    letters = int(page.get_figwidth() * _LETTERS_PER_INCH) - _MARGIN_LETTERS
    labels = [textwrap.fill(str(line.get_label()), letters - _HANDLE_LETTERS) for line in lines]
    box = ax.legend(
        lines,
        labels,
        title=_wrap_at_commas(title, letters + _MARGIN_LETTERS) or None,
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=_columns_for(labels, letters),
        frameon=False,
        borderaxespad=0.2,
        borderpad=0.1,
        columnspacing=1.0,
        handlelength=2.6,
        handletextpad=0.4,
        labelspacing=0.25,
    )
    box.get_title().set_multialignment("center")
    # A tall legend gets room of its own, so that the plot is not squeezed.
    extra = box.get_window_extent().height / page.dpi - _LEGEND_INCHES
    if extra > 0 and len(page.axes) == 1:
        page.set_figheight(page.get_figheight() + extra)


def _columns_for(labels: list[str], letters: int) -> int:
    """The fewest columns that give the fewest rows which fit across the page."""
    lengths = np.array([max(map(len, label.split("\n"))) + _HANDLE_LETTERS for label in labels])
    for rows in range(1, len(labels)):
        columns = math.ceil(len(labels) / rows)
        if sum(column.max() for column in np.array_split(lengths, columns)) <= letters:
            return columns
    return 1


def _wrap_at_commas(title: str, letters: int) -> str:
    lines = [""]
    for part in re.split("(?<=,) ", title):
        if lines[-1] and len(lines[-1]) + len(part) >= letters:
            lines.append("")
        lines[-1] = f"{lines[-1]} {part}".strip()
    return "\n".join(textwrap.fill(line, letters) for line in lines)


def setting_of(data: pd.DataFrame) -> str:
    return text_of(data["setting"]).iloc[0] if "setting" in data and len(data) else ""


def text_of(column: "pd.Series[Any]") -> "pd.Series[str]":
    """A column as text, in which an empty one may have come back from a CSV file as NaN."""
    return column.astype(object).where(column.notna(), "").astype(str)


# Axes


def swept_axis(data: pd.DataFrame, ax: Axes) -> Position:
    """Label the x axis after the data's first column, and return what places rows on it."""
    key = str(data.columns[0])
    ax.set_xlabel(title_of(key))
    values = list(dict.fromkeys(data[key]))
    if data[key].dtype.kind in "if":
        return _numbered(ax, key, sorted(values))
    if key == "antennas" and all(len(set(value.split("x"))) == 1 for value in values):
        ax.set_xlabel("Antennas per node")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return lambda rows: np.array([int(value.split("x")[0]) for value in rows[key]])
    labels = [shown(key, value) for value in values]
    ax.set_xlim(-0.4, len(values) - 0.6)
    crowded = len(labels) * max(map(len, labels)) > LETTERS_ACROSS
    ax.set_xticks(range(len(values)), labels, rotation=35 if crowded else 0, ha="right" if crowded else "center")
    return lambda rows: np.array([values.index(value) for value in rows[key]])


def _numbered(ax: Axes, key: str, values: list[float]) -> Position:
    leftmost = values[0]
    if leftmost == -math.inf:  # a null stands one step before the tightest limit
        low, high = (values[1], values[-1]) if len(values) > 1 else (0.0, 0.0)
        ticks = [tick for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= tick <= high]
        ticks = ticks if high > low else values[1:]
        leftmost = low - ((high - low) / 5 or 10)
        ax.set_xticks([leftmost, *ticks], [shown(key, float(tick)) for tick in (-math.inf, *ticks)])
    elif key.endswith("_db"):
        ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    elif (declared(key).is_count or key == "weight_ratio") and values[-1] >= LOGARITHMIC_FROM * leftmost > 0:
        ax.update_datalim([(leftmost, 0), (values[-1], 0)], updatey=False)
        log_axis(ax, "x")
    elif declared(key).is_count:
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 4, 5, 10]))
    return lambda rows: np.maximum(rows[key].to_numpy(), leftmost)


def plain_number(value: float) -> str:
    return f"{value:,g}" if 1e-3 <= value < 1e6 else power_of_ten(value)


def power_of_ten(value: float) -> str:
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(exponent)}".removesuffix("e0").replace("-", "−")


def log_axis(ax: Axes, which: str, show: Callable[[float], str] = plain_number) -> None:
    """Make an axis logarithmic, with labels that have no superscripts. Call it after plotting.

    It spans at least `NARROWEST_RATIO`, as two digits cannot tell closer ticks apart.
    """
    axis: Axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    low, high = axis.get_view_interval()
    if low < high < NARROWEST_RATIO * low:
        widening = math.sqrt(NARROWEST_RATIO * low / high)
        low, high = low / widening, high * widening
        ax.set(**{f"{which}lim": (low, high)})
    decades = math.log10(high / low)
    subs = (1.0,) if decades > 2.2 else (1.0, 2.0, 5.0) if decades > 0.8 else (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0)
    axis.set_major_locator(LogLocator(subs=subs, numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: show(value)))
    axis.set_minor_formatter(NullFormatter())


def time_axis(ax: Axes, which: str) -> None:
    log_axis(ax, which, lambda seconds: numbers.duration(seconds, 2).replace(".0 ", " "))


def in_shown_unit(data: pd.DataFrame, columns: list[str]) -> tuple[pd.DataFrame, str]:
    """The data, and the unit for the axis. Without a column `unit` they are rates; an empty one is a linear power."""
    unit = text_of(data["unit"]).iloc[0] if "unit" in data else "bit"
    if unit:
        return data, RATE_UNIT if unit == "bit" else f"({unit})"
    return data.assign(
        **{name: 10 * np.log10(data[name].where(data[name] > 0)) for name in columns if name in data}
    ), "(dB)"
