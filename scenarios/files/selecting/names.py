"""Finding variables by the names that people give them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.tree import Document, Node, abridged, describe, is_cell

_MOST_LISTED = 30
_DEEPEST = 12


class Variable(NamedTuple):
    """A variable or field: its selector, its name in lower case without separators, and its first value."""

    selector: str
    key: str
    node: Node


def option(name: str) -> str:
    return "--" + name.replace("_", "-")


def key_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def variables_of(document: Document) -> list[Variable]:
    """Every variable, with the fields of structs and of struct arrays."""
    return list(_fields([document.root], "", set(), _DEEPEST))


def _fields(nodes: list[Node], prefix: str, seen: set[int], depth: int) -> Iterator[Variable]:
    columns: dict[str, list[Node]] = {}
    for node in nodes:
        for struct in node.ravel(order="F") if is_cell(node) else [node]:
            if isinstance(struct, dict) and id(struct) not in seen:  # HDF5 may link one group many times
                seen.add(id(struct))
                for name, value in struct.items():
                    columns.setdefault(name, []).append(value)
    for name, values in columns.items():
        selector = f"{prefix}.{name}".removeprefix(".") if re.fullmatch(r"\w+", name) else f'{prefix}["{name}"]'
        if not isinstance(values[0], dict):
            yield Variable(selector, key_of(name), values[0])
        if depth:
            yield from _fields(values, selector, seen, depth - 1)


def only(name: str, matches: list[Variable], document: Document) -> Variable | None:
    """The one variable that matches `name`, if any."""
    if len(matches) > 1:
        raise InputError(
            f"{document.path}: {name} could be any of {abridged([match.selector for match in matches])}. "
            f"Say which, as in {option(name)} '{matches[0].selector}'"
        )
    return matches[0] if matches else None


def missing_links(names: list[str], document: Document | None) -> InputError:
    """The error that lists what the file does hold, and shows how to pick from it."""
    options = ", ".join(map(option, names))
    if document is None:
        return InputError(f"no {', '.join(names)} given: name a channel file, or give {options}")
    variables = variables_of(document)
    lines = [f"  {variable.selector}: {describe(variable.node)}" for variable in variables[:_MOST_LISTED]]
    if len(variables) > _MOST_LISTED:
        lines.append(f"  and {len(variables) - _MOST_LISTED} more")
    largest = max(variables, key=_promise, default=None)
    example = f"{document.path}:{largest.selector}{'{1}' * is_cell(largest.node)}" if largest else document.path
    return InputError(
        f"{document.path} has no variable named like {', '.join(names)}. It holds:\n"
        + "\n".join(lines or [f"  {describe(document.root)}"])
        + f"\nSay which part is which with {options}, as in {option(names[0])} '{example}'. "
        "Slices such as (1:2,:) or [0:2,:] and an axis order (--axes tx,rx,draw) can follow"
    )


def _promise(variable: Variable) -> int:
    """How many numbers a variable, or its first cell, holds."""
    node = variable.node
    return int(getattr(node.flat[0] if is_cell(node) and node.size else node, "size", 0))
