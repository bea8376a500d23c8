"""One look for every figure: IEEE widths, 8 pt text, embedded fonts, and legends clear of the data."""

import contextlib
import functools
import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Concatenate, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from PIL import Image

from mccbench.scenarios.files import atomic_write
from mccbench.solvers.core.registry import PROBLEMS

COLUMN_INCHES, PAGE_INCHES = 3.5, 7.16
DPI = 300
RATE_UNIT = "(bit/channel use)"
SMALLEST_ERROR = 1e-12  # that an axis shows: the optimum itself is no more accurate
_POINTS = 8.5
_LETTERS_PER_INCH = 15
_MARGIN_LETTERS = 6  # the legend is centred on the axes, and not on the page
_HANDLE_LETTERS = 5  # the width of a legend's line and gaps
_LEGEND_INCHES = 0.45  # of a figure's usual height
_PNG_COLOURS, _PNG_COLOURS_WITH_BAR = 72, 128  # a palette makes a file a third of the size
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
_LOOKS = {
    "clarabel": ("#000000", "o", "-"),
    "scs": ("#56B4E9", "D", (0, (5, 1.5, 1, 1.5, 1, 1.5))),
    "textbook": ("#777777", "x", (0, (1, 2.5))),
    "alg1": ("#D55E00", "^", (0, (4, 1.5))),
    "alg2": ("#0072B2", "v", (0, (1, 1))),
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
SCHEME_LOOKS: dict[str, dict[str, Any]] = {
    "cooperative": {"linestyle": "--", "marker": "s", "color": "#0072B2"},
    "overlay": {"linestyle": "-", "marker": "o", "color": "#D55E00"},
    "linear overlay": {"linestyle": (0, (3, 1)), "marker": "D", "color": "#CC79A7"},
    "no cognition": {"linestyle": (0, (5, 1.5, 1, 1.5, 1, 1.5)), "marker": "x", "color": "#777777"},
    "underlay": {"linestyle": (0, (4, 1.5, 1, 1.5)), "marker": "^", "color": "#009E73"},
    "interweave": {"linestyle": (0, (1, 1)), "marker": "v", "color": "#000000"},
}

Arguments = ParamSpec("Arguments")


def solver_lines(data: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each solver's rows, with the keywords that draw it. `style` numbers the solvers that are not built in."""
    for position, (name, rows) in enumerate(data.groupby("solver", observed=True, sort=False)):
        number = int(rows["style"].iloc[0]) if "style" in rows else position
        spare = (
            _SPARE_COLOURS[number % len(_SPARE_COLOURS)],
            _SPARE_MARKERS[number % len(_SPARE_MARKERS)],
            (0, (2 + 2 * (number % 3), 1, 2, 1)),
        )
        colour, marker, dash = _LOOKS[str(name)] if name in _LOOKS else spare
        yield rows, {"color": colour, "marker": marker, "linestyle": dash, "label": str(name)}


def model_look(model: object, series: int = 0) -> dict[str, Any]:
    """The dash tells the model; marker and colour tell its curves apart."""
    if model in _MODEL_LOOKS:
        dash, markers, colours = _MODEL_LOOKS[str(model)]
    else:  # by its place in the registry, so that a problem looks the same in every figure
        place = list(PROBLEMS).index(str(model)) if model in PROBLEMS else 0
        dash, markers, colours = _PROBLEM_LOOKS[(place - 1) % len(_PROBLEM_LOOKS)]
    return {"linestyle": dash, "marker": markers[series % 3], "color": colours[series % 3]}


def staggered_markers(curve: int) -> tuple[float, float]:
    """Markers at even distances along a line, shifted for each curve so that equal curves stay distinct."""
    return 0.03 * curve, 0.22


def new_axes(inches: float = COLUMN_INCHES) -> Axes:
    with mpl.rc_context(_RC):
        return Figure(figsize=(inches, 2.7 if inches < 5 else 3.3), layout="constrained").add_subplot()


def figure(
    draw: Callable[Concatenate[pd.DataFrame, Axes, Arguments], None],
) -> Callable[..., Axes]:
    """Makes `draw(data, ax)` a public figure: it is styled, `ax` is optional, and it returns the axes."""

    @functools.wraps(draw)
    def styled(data: pd.DataFrame, ax: Axes | None = None, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Axes:
        ax = ax or new_axes()
        with mpl.rc_context(_RC), _quiet_about_glyphs():
            draw(data, ax, *args, **kwargs)
        return ax

    return styled


def legend(ax: Axes, title: str = "", areas: Sequence[Artist] = ()) -> None:
    """Above the axes, where it can cover nothing. With no labelled line or area, it is only the title."""
    lines = [*areas, *(line for line in ax.get_lines() if not str(line.get_label()).startswith("_child"))]
    if not (lines or title):
        return
    page = ax.get_figure(root=True)
    assert page is not None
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


def _colours_for(ax: Axes) -> int:
    return _PNG_COLOURS_WITH_BAR if any(isinstance(each, QuadMesh) for each in ax.collections) else _PNG_COLOURS


def save(ax: Axes, stem: Path, formats: Sequence[str]) -> None:
    page = ax.get_figure(root=True)
    assert page is not None
    settings: dict[str, Any] = {
        "pdf": {"metadata": {"CreationDate": None}},
        "svg": {"metadata": {"Date": None}},
        "png": {"pil_kwargs": {"compress_level": 0}},  # it is compressed below
    }
    for kind in formats:
        content = io.BytesIO()
        with mpl.rc_context(_RC), _quiet_about_glyphs():
            page.savefig(content, format=kind, dpi=DPI, **settings[kind])
        page.set_layout_engine(None)  # laying out takes as long as drawing, and once is enough
        with atomic_write(stem.with_name(f"{stem.name}.{kind}")) as temporary:
            if kind == "png":
                with_palette(Image.open(content), _colours_for(ax)).save(temporary, "png", dpi=(DPI, DPI))
            else:
                temporary.write_bytes(content.getvalue())


def with_palette(picture: Image.Image, colours: int = _PNG_COLOURS) -> Image.Image:
    """By coverage, as the usual median cut gives a thin line the colour of a neighbour."""
    return picture.convert("RGB").quantize(colours, Image.Quantize.MAXCOVERAGE)


@contextlib.contextmanager
def _quiet_about_glyphs() -> Iterator[None]:
    """A letter that neither font has shows as a box in the figure, which says it better than a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
