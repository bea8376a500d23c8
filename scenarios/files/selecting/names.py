"""Finding variables by the names that people give them."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.selecting.selector import Selection, select
from mccbench.scenarios.files.tree import Document, Node, abridged, describe, holds_cells, is_cell, loaded

_MOST_LISTED = 30
_DEEPEST = 12


class Variable(NamedTuple):
    """A variable or field: its selector, its name in lower case without separators, and its first value."""

    selector: str
    key: str
    stored: Node

    @property
    def node(self) -> Node:
        return loaded(self.stored)

    @property
    def shape(self) -> tuple[int, ...]:
        """Known without reading the variable."""
        return getattr(self.stored, "shape", ())


def option(name: str) -> str:
    return "--" + name.replace("_", "-")


def key_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def variables_of(document: Document) -> list[Variable]:
    """Every variable, with the fields of structs and of struct arrays."""
    return list(_fields([document.root], "", set(), _DEEPEST))


def fields_of(nodes: list[Node], selector: str) -> list[Variable]:
    """The structs' own fields, structs included, where `selector` picks them."""
    first = {name: value for node in reversed(nodes) if isinstance(node, dict) for name, value in node.items()}
    return [Variable(_selector(selector, name), key_of(name), value) for name, value in first.items()]


def _selector(prefix: str, name: str) -> str:
    return f"{prefix}.{name}".removeprefix(".") if re.fullmatch(r"\w+", name) else f'{prefix}["{name}"]'


def _fields(nodes: list[Node], prefix: str, seen: set[int], depth: int) -> Iterator[Variable]:
    columns: dict[str, list[Node]] = {}
    for node in nodes:
        for struct in node.ravel(order="F") if is_cell(node) else [node]:
            if isinstance(struct, dict) and id(struct) not in seen:  # HDF5 may link one group many times
                seen.add(id(struct))
                for name, value in struct.items():
                    columns.setdefault(name, []).append(value)
    for name, values in columns.items():
        selector = _selector(prefix, name)
        if not isinstance(values[0], dict):
            yield Variable(selector, key_of(name), values[0])
        if depth:
            yield from _fields(values, selector, seen, depth - 1)


def only(name: str, matches: list[Variable], document: Document) -> Variable | None:
    """The one variable that matches `name`, if any."""
    if len(matches) > 1:  # a text such as the PC's name is no rival to the number Pc
        matches = [match for match in matches if not _is_prose(match)] or matches
    if len(matches) > 1:
        raise InputError(
            f"{document.path}: {name} could be any of {abridged([match.selector for match in matches])}. "
            f"Say which, as in {option(name)} '{matches[0].selector}'"
        )
    return matches[0] if matches else None


def _is_prose(variable: Variable) -> bool:
    text = variable.node if math.prod(variable.shape) < 1000 else None
    return isinstance(text, str) and not re.fullmatch(r"[^a-z]*\d[^a-z]*(db[mw]?)?", text.lower())


def contents(document: Document) -> str:
    """A line for each variable."""
    variables = variables_of(document)
    lines = [f"  {variable.selector}: {describe(variable.stored)}" for variable in variables[:_MOST_LISTED]]
    if len(variables) > _MOST_LISTED:
        lines.append(f"  and {len(variables) - _MOST_LISTED} more")
    return "\n".join(lines or [f"  {describe(document.root)}"])


def largest(document: Document) -> Variable | None:
    return max(variables_of(document), key=_promise, default=None)


def find_array(name: str, keys: Sequence[str], document: Document | None, or_only: bool = True) -> Selection:
    """The variable with the first of these names that the file has, or else its only array."""
    if document is None:
        raise InputError(f"no {name} given: name a file, or give {option(name)}")
    variables = variables_of(document)
    if not variables and not isinstance(document.root, dict) and or_only:
        return select(document, "")
    arrays = [one for one in variables if math.prod(one.shape) > 1] * or_only
    for matches in (*([one for one in variables if one.key == key] for key in keys), arrays[: len(arrays) == 1]):
        if match := only(name, matches, document):
            return select(document, match.selector)
    example = likely.selector if (likely := largest(document)) and or_only else "file.mat:W"
    is_channel = name == "h" and any(one.key == "hpp" for one in variables)
    raise InputError(
        f"{document.path} has no variable named like {name}. It holds:\n{contents(document)}\n"
        f"Say which it is, as in {option(name)} '{example}'"
        + ". For a cognitive radio channel, the command is `mccbench solve`"
        * is_channel
    )


def missing_links(names: list[str], document: Document | None) -> InputError:
    """The error that lists what the file does hold, and shows how to pick from it."""
    options = ", ".join(map(option, names))
    if document is None:
        return InputError(f"no {', '.join(names)} given: name a channel file, or give {options}")
    likely = largest(document)
    example = f"{document.path}:{likely.selector}{'{1}' * holds_cells(likely.stored)}" if likely else document.path
    return InputError(
        f"{document.path} has no variable named like {', '.join(names)}. It holds:\n{contents(document)}\n"
        f"Say which part is which with {options}, as in {option(names[0])} '{example}'. "
        "Slices such as (1:2,:) or [0:2,:] and an axis order (--axes tx,rx,draw) can follow. "
        "For a network of many users, the command is `mccbench network`"
    )


def _promise(variable: Variable) -> int:
    """How many numbers a variable, or its first cell, holds."""
    node = variable.stored
    return math.prod(getattr(node.flat[0] if is_cell(node) and node.size else node, "shape", (0,)))
