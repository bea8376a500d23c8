"""Selectors such as `run.H{2}(1:2,:).' @tx,rx`, which pick a part of a file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files.selecting.subscripts import matlab_indexed, python_indexed
from mccbench.scenarios.files.text import plain
from mccbench.scenarios.files.tree import Document, Node, describe, is_cell, is_numeric

_STEP = re.compile(
    r"""\s*(?:\[\s*(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*\]"""
    r"|(?P<transpose>\.')|(?P<adjoint>')|(?:^|[./])(?P<field>\w+)"
    r"|\((?P<parentheses>[^()]*)\)|\{(?P<braces>[^{}]*)\}|\[(?P<brackets>[^\[\]]*)\]"
    r"|@(?P<axes>.*))\s*"
)
_MOST_ITEMS = 10_000_000


@dataclass(frozen=True)
class Selection:
    """What a selector picked: one item, or with `many` the elements of a cell or struct array."""

    document: Document
    label: str
    items: list[Node]
    many: bool = False
    axes: str | None = None
    transposed: bool = False
    conjugated: bool = False


def select(document: Document, expression: str) -> Selection:
    label = f"{document.path.name}:{expression}" if expression else document.path.name
    items, many = [document.root], False
    axes, transposed, conjugated = None, False, False
    try:
        for kind, text in _steps(plain(expression).strip()):
            if kind == "field" and text == "T" and not _has_fields(items):
                kind = "transpose"
            if kind == "axes":
                axes = text
            elif kind in ("transpose", "adjoint"):
                transposed, conjugated = not transposed, conjugated ^ (kind == "adjoint")
            elif transposed:
                raise ValueError("a transpose must come after all indices")
            elif kind in ("field", "quoted"):
                items, many = _opened(items, many)
                items = [_field(item, text, index if many else None) for index, item in enumerate(items)]
            else:
                items = [_indexed(item, kind, text) for item in items]
                if kind == "braces":
                    items, many = _opened(items, many)
        items, many = _opened(items, many)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{label}: {error}") from None
    return Selection(document, label, items, many, axes, transposed, conjugated)


def _steps(expression: str) -> Iterator[tuple[str, str]]:
    position = 0
    while position < len(expression):
        step = _STEP.match(expression, position)
        if step is None or step.lastgroup is None:
            raise ValueError(
                f"cannot read {expression[position:]!r}. "
                'A selector looks like H{1}, run.H(:,:,1:10), H[0, :, :2] or ["odd name"]'
            )
        yield step.lastgroup, step[step.lastgroup]
        position = step.end()


def _has_fields(items: list[Node]) -> bool:
    return any(isinstance(item, dict) for item in _opened(items[:1], False)[0])


def _opened(items: list[Node], many: bool) -> tuple[list[Node], bool]:
    """Replace each cell array by its elements, in MATLAB's order."""
    if sum(item.size for item in items if is_cell(item)) > _MOST_ITEMS:
        raise ValueError(f"it has more than {_MOST_ITEMS} cells")
    opened = [node for item in items for node in (item.ravel(order="F") if is_cell(item) else [item])]
    return opened, many or len(opened) != 1


def _field(node: Node, name: str, index: int | None) -> Node:
    place = "" if index is None else f"element {index + 1} (counting from 1): "
    if not isinstance(node, dict):
        raise ValueError(f"{place}there is no {name!r} in what is {describe(node)}")
    if name not in node:
        raise ValueError(f"{place}{unknown('variable', name, list(node)[:50])}")
    return node[name]


def _indexed(node: Node, kind: str, text: str) -> Node:
    if isinstance(node, dict) and kind == "parentheses":
        node = np.array([[node]], dtype=object)
    if not isinstance(node, np.ndarray):
        raise ValueError(f"cannot index what is {describe(node)}")
    if kind == "braces" and is_numeric(node):
        raise ValueError(f"{{ }} picks from a cell array, but this is {describe(node)}: use ( )")
    return python_indexed(node, text) if kind == "brackets" else matlab_indexed(node, text)
