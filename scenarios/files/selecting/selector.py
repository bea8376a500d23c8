"""Selectors such as `run.H{2}(1:2,:).' @tx,rx`, which pick a part of a file."""

import re
from dataclasses import dataclass

import numpy as np

from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files.selecting.subscripts import matlab_indexed, python_indexed
from mccbench.scenarios.files.text import plain
from mccbench.scenarios.files.tree import Array, Booleans, Document, Node, describe, is_cell, is_numeric, loaded
from mccbench.scenarios.wording import brief

_STEP = re.compile(
    r"""\s*(?:\[\s*(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*\]"""
    r"|(?P<transpose>\.')|(?P<adjoint>')|(?P<conjugate>\.conj(?:ugate)?\(\s*\))|(?:^|[./])(?P<field>\w+)"
    r"|\((?P<parentheses>[^()]*)\)|\{(?P<braces>[^{}]*)\}|\[(?P<brackets>[^\[\]]*)\]"
    r"|@(?P<axes>.*))\s*"
)
_AFTER_NAME = re.compile(r"\s*(?:$|[./(\[{'@])")
_ATTRIBUTES = {"T": "transpose", "mT": "transpose", "H": "adjoint", "mH": "adjoint"}
_MOST_ITEMS = 10_000_000


@dataclass
class Selection:
    """What a selector picked: one item, or the elements of a cell or struct array.

    places:  the items' numbers, laid out as the cells that held them were
    parent:  the selector of the struct that holds the variable called `name`
    whole:   the shape of the array that the items were cut from
    """

    document: Document
    label: str
    items: list[Node]
    places: Array
    axes: str | None = None
    transposed: bool = False
    conjugated: bool = False
    parent: str = ""
    name: str = ""
    whole: tuple[int, ...] = ()

    @property
    def many(self) -> bool:
        return len(self.items) != 1

    def open_cells(self) -> None:
        """Replace each cell array by its elements, in MATLAB's order."""
        items = self.items = [loaded(item) for item in self.items]
        shapes = {item.shape if is_cell(item) else None for item in items}
        if shapes <= {None}:
            return
        if sum(item.size for item in items if is_cell(item)) > _MOST_ITEMS:
            raise ValueError(f"it has more than {_MOST_ITEMS} cells")
        self.items = [loaded(node) for item in items for node in (item.ravel(order="F") if is_cell(item) else [item])]
        if len(shapes) == 1 and (shape := shapes.pop()) is not None:
            size = len(self.items) // len(items)
            lengths = [length for length in shape if length != 1] or list(shape[:1])
            self.places = np.add.outer(self.places * size, np.arange(size).reshape(lengths, order="F"))
        else:
            self.places = np.arange(len(self.items))


def select(document: Document, expression: str) -> Selection:
    label = f"{document.path.name}:{expression}" if expression else document.path.name
    return after_steps(Selection(document, label, [loaded(document.root)], np.array(0)), expression)


def after_steps(picked: Selection, expression: str) -> Selection:
    """`picked`, changed by each step of the expression."""
    expression, position = plain(expression).strip(), 0
    try:
        while position < len(expression):
            start = position
            kind, text, position = _step(expression, position, _field_names(picked.items))
            if kind == "field":
                picked.parent, picked.name = expression[:start], text
            _take(picked, kind, text)
        picked.open_cells()
    except (ValueError, OverflowError) as error:
        raise InputError(f"{picked.label}: {error}") from None
    return picked


def _step(expression: str, position: int, fields: list[str] | None) -> tuple[str, str, int]:
    """The next step's kind, text and end. The fields at hand tell where a name such as `room-1.5m` ends."""
    step = _STEP.match(expression, position)
    kind = step.lastgroup if step else None
    if fields and (not step or kind == "field"):
        is_plain = step and step["field"] in fields and _AFTER_NAME.match(expression, step.end())
        starts = {position + (expression[position] in "./")} | ({0} if position == 0 else set())
        for name in [] if is_plain else sorted(filter(None, fields), key=len, reverse=True):
            for start in starts:
                if expression.startswith(plain(name), start) and _AFTER_NAME.match(
                    expression, start + len(plain(name))
                ):
                    return "field", name, start + len(plain(name))
    if step is None or kind is None:
        raise ValueError(
            f"cannot read {brief(expression[position:])}. "
            'A selector looks like H{1}, run.H(:,:,1:10), H[0, :, :2] or ["odd name"]'
        )
    if kind == "field" and fields is None and step[kind] in _ATTRIBUTES and step[0].lstrip().startswith("."):
        return _ATTRIBUTES[step[kind]], "", step.end()
    if kind == "field" and (rest := re.match(r"-[\w-]*", expression[step.end() :])):
        return kind, step[kind] + rest[0], step.end() + rest.end()  # so that the error names it in full
    if kind == "quoted":
        return "field", next((name for name in fields or () if plain(name) == step[kind]), step[kind]), step.end()
    return kind, step[kind], step.end()


def _take(picked: Selection, kind: str, text: str) -> None:
    if kind == "axes":
        picked.axes = text
    elif kind in ("transpose", "adjoint"):
        picked.transposed = not picked.transposed
        picked.conjugated ^= kind == "adjoint"
    elif kind == "conjugate":
        picked.conjugated = not picked.conjugated
    elif picked.transposed:
        raise ValueError("a transpose must come after all indices")
    elif kind == "field":
        picked.open_cells()
        picked.items = [_field(item, text, index if picked.many else None) for index, item in enumerate(picked.items)]
    else:
        if picked.items and is_numeric(picked.items[0]):
            picked.whole = picked.whole or picked.items[0].shape
        picked.items = [_indexed(item, kind, text) for item in picked.items]
        if kind == "braces":
            picked.open_cells()


def _field_names(items: list[Node]) -> list[str] | None:
    """Those of the first struct, or None if the items are not structs."""
    first = items[0] if items else None
    nodes = first.flat if first is not None and is_cell(first) else [first]
    return next((list(node) for node in nodes if isinstance(node, dict)), None)


def _field(node: Node, name: str, index: int | None) -> Node:
    place = "" if index is None else f"element {index + 1} (counting from 1): "
    if not isinstance(node, dict):
        raise ValueError(f"{place}there is no {name!r} in what is {describe(node)}, which has no variables or fields")
    if name not in node:
        raise ValueError(f"{place}{unknown('variable', name, node)}")
    return loaded(node[name])


def _indexed(node: Node, kind: str, text: str) -> Node:
    if isinstance(node, Booleans):
        return Booleans.of(np.asarray(_indexed(node.table, kind, text)))
    if isinstance(node, dict) and kind == "parentheses":
        node = np.array([[node]], dtype=object)
    if not isinstance(node, np.ndarray):
        raise ValueError(f"cannot index what is {describe(node)}")
    if kind == "braces" and is_numeric(node):
        raise ValueError(f"{{ }} picks from a cell array, but this is {describe(node)}: use ( )")
    if kind == "brackets":
        return loaded(python_indexed(node, text))
    part = matlab_indexed(node, text)
    # H{2} is one element, whereas H{2:2} is a list of one, which has an axis.
    return part.reshape(()) if is_cell(part) and not re.search(r"[:\[]", text) else part
