"""Selectors such as `run.H{2}(1:2,:).' @tx,rx` or `conj(H)`, which pick a part of a file.

Round and curly brackets index as MATLAB does, from 1 and with both ends, and square ones as Python does. A bad step
raises `ValueError`, which `after_steps` turns into an `InputError` that names the selector.
"""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files.text import plain
from mccbench.scenarios.files.tree import (
    Array,
    Booleans,
    Document,
    Node,
    describe,
    from_parts,
    is_cell,
    is_numeric,
    is_real,
    loaded,
    shape_text,
)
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

_CALL = re.compile(r"\s*(?:np\.|torch\.)?(conj|complex)\s*\(")
_IMAGINARY_UNIT = r"1?[ij]"
_SUM = re.compile(
    rf"(?P<real>.+?)\s*(?P<sign>[-+])\s*(?:{_IMAGINARY_UNIT}\s*\*\s*(?P<after>[^@]+?)"
    rf"|(?P<before>[^@]+?)\s*\*\s*{_IMAGINARY_UNIT})\s*(?P<axes>@.*)?"
)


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
        """Whether it is a list of items, even an empty one, and not a single item."""
        return len(self.items) != 1

    @property
    def item_label(self) -> str:
        """What a message calls one of the items."""
        return f"an element of {self.label}" if self.many else self.label

    @property
    def expression(self) -> str:
        """The label without the file's name."""
        return self.label.removeprefix(self.document.path.name).removeprefix(":")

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
    """Pick the part of a file that an expression names."""
    label = f"{document.path.name}:{expression}" if expression else document.path.name
    return after_steps(Selection(document, label, [loaded(document.root)], np.array(0)), expression)


def after_steps(picked: Selection, expression: str) -> Selection:
    """Apply each step of the expression to the selection, in place, and return it."""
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
    """The field names of the first struct, or None if the items are not structs."""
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


class Call(NamedTuple):
    """`conj(H)` or `complex(A, B)`, and the steps after it."""

    function: str
    arguments: list[str]
    rest: str


def parse_call(expression: str) -> Call | None:
    """Parse an expression that is a call, or return None. `A + 1j*B` is read as `complex(A, B)`."""
    text = plain(expression).strip()
    if start := _CALL.match(text):
        commas, depth = [start.end() - 1], 0
        for position in range(start.end(), len(text)):
            letter = text[position]
            if depth == 0 and letter in ",)":
                commas.append(position)
                if letter == ")":
                    arguments = [text[a + 1 : b].strip() for a, b in pairwise(commas)]
                    return Call(start[1], arguments, text[position + 1 :])
            depth += (letter in "([{") - (letter in ")]}")
    if terms := _SUM.fullmatch(text):
        conjugate = ".conj()" if terms["sign"] == "-" else ""
        return Call("complex", [terms["real"], terms["after"] or terms["before"]], conjugate + (terms["axes"] or ""))
    return None


def called(call: Call, parts: list[Selection], label: str) -> Selection:
    """The result of the call, whose arguments picked `parts`."""
    if len(parts) != (1 if call.function == "conj" else 2):
        raise InputError(f"{label}: write conj(H) with one argument, and complex(H_re, H_im) with two")
    if call.function == "conj":
        return replace(parts[0], label=label, conjugated=not parts[0].conjugated)
    real, imaginary = parts
    if len({(part.places.shape, part.transposed, part.axes) for part in parts}) > 1:
        raise InputError(f"{label}: the real and the imaginary part must have the same cells, transposes and axes")
    items = [_joined_parts(*pair, label) for pair in zip(real.items, imaginary.items, strict=True)]
    return replace(real, label=label, items=list(items), conjugated=False)


def _joined_parts(real: Node, imaginary: Node, label: str) -> Array:
    if not (is_real(real) and is_real(imaginary) and real.shape == imaginary.shape):
        kinds = f"{describe(real)} and {describe(imaginary)}"
        raise InputError(f"{label}: the two parts must be real arrays of one shape, but are {kinds}")
    return from_parts(real, imaginary)


def matlab_indexed(array: Array, text: str) -> Array:
    """`array(text)`: no axis is dropped, except trailing ones of length 1."""
    subscripts = re.split(r",(?![^\[]*\])", text)
    count = len(subscripts)
    is_row = array.ndim == 2 and array.shape[0] == 1
    # The last subscript runs over all remaining axes, and further ones have length 1.
    padded = array.shape + (1,) * count
    array = array.reshape((*padded[: count - 1], int(np.prod(padded[count - 1 :]))), order="F")
    for axis, subscript in enumerate(subscripts):
        array = array[(slice(None),) * axis + (_positions(subscript.strip(), array.shape[axis]),)]
    if count == 1:
        return array[None] if is_row and text.strip() != ":" else array[:, None]
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def _positions(subscript: str, length: int) -> slice | Array:
    if subscript == ":":
        return slice(None)
    if subscript.startswith("[") and subscript.endswith("]"):
        items = subscript[1:-1].replace(",", " ").split() or [""]
        return np.concatenate([_range(item, length) for item in items])
    return _range(subscript, length)


def _range(text: str, length: int) -> Array:
    bounds = [_bound(part, length) for part in text.split(":")]
    step = bounds[1] if len(bounds) == 3 else 1
    if len(bounds) > 3 or step == 0:
        raise ValueError(f"{text!r} is not a range such as 1:4 or 1:2:end")
    span = range(bounds[0], bounds[-1] + (1 if step > 0 else -1), step)
    if not span:
        raise ValueError(f"the range {text} is empty")
    for index in (span[0], span[-1]):
        if not 1 <= index <= length:
            raise ValueError(f"index {index} is outside 1 to {length}: ( ) and {{ }} count from 1, as in MATLAB")
    return np.fromiter(span, dtype=np.intp) - 1


def _bound(text: str, length: int) -> int:
    match = re.fullmatch(r"(-?\d+)|end(?:/([1-9]\d*))?([-+]\d+)?", text.replace(" ", ""))
    if match is None:
        raise ValueError(f"{text.strip()!r} is not an index such as 3, 1:4, [1 3], end-1 or ':'")
    if match[1]:
        return int(match[1])
    if length % int(match[2] or 1):
        raise ValueError(f"{text.strip()} is not a whole number, since end is {length}")
    return length // int(match[2] or 1) + int(match[3] or 0)


def python_indexed(array: Array, text: str) -> Node:
    """`array[text]`, with integers, slices and `...`."""
    key = tuple(_python_subscript(part.strip()) for part in text.strip().removesuffix(",").split(","))
    if array.dtype == object and len(key) == 1 and array.size in array.shape:
        array = array.ravel()  # a row or column of cells acts as a list
    try:
        picked: Node = array[key]
    except IndexError as error:
        raise ValueError(f"{error} (the shape is {shape_text(array.shape)}, and [ ] counts from 0)") from None
    return picked if array.dtype == object else np.asarray(picked)


def _python_subscript(text: str) -> int | slice | EllipsisType:
    if text == "...":
        return ...
    try:
        bounds = [int(part) if part.strip() else None for part in text.split(":")]
        return int(text) if len(bounds) == 1 else slice(*bounds)
    except (TypeError, ValueError):
        raise ValueError(f"{text!r} is not an index such as 0, -1, 0:4, ':' or '...'") from None
