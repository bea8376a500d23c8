"""Finding variables by the names that people give them."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import quoted
from mccbench.scenarios.files.selecting.complex_parts import pair_among
from mccbench.scenarios.files.selecting.selector import Selection, select
from mccbench.scenarios.files.tree import (
    Deferred,
    Document,
    Node,
    abridged,
    describe,
    holds_cells,
    is_cell,
    is_numeric,
    is_real,
    loaded,
)

NAMES_OF_H = ("h", "channel", "channels")
NAMES_OF_PRECODERS = ("precoders", "precoder", "w")
NAMES_OF_POWERS = ("powers", "p")  # of a power control's answer, and not its budgets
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
            f"Say which, as in {option(name)} {quoted(matches[0].selector)}"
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


def find_array(name: str, keys: Sequence[str], document: Document | None, or_only: bool = True) -> Selection:
    """The variable with the first of these names that the file has, or else its only array."""
    if document is None:
        raise InputError(f"no {name} given: name a file, or give {option(name)}")
    variables = variables_of(document)
    if not variables and not isinstance(document.root, dict) and or_only:
        return select(document, "")
    for key in keys:
        if match := only(name, [one for one in variables if one.key == key], document):
            return select(document, match.selector)
    arrays = [one for one in variables if math.prod(one.shape) > 1]
    if or_only and len(arrays) == 1:
        return select(document, arrays[0].selector)
    raise InputError(
        f"{document.path} has no variable named like {name}. It holds:\n{contents(document)}\n"
        + _how_to_pick(name, keys, variables, or_only)
    )


def is_named_like_gains(name: str) -> bool:
    return "gain" in name.lower()


def _how_to_pick(name: str, keys: Sequence[str], variables: list[Variable], or_largest: bool) -> str:
    named = [one for one in variables if any(key in one.key for key in keys) and _whole(one, variables)]
    likely = max(named or (variables if or_largest else []), key=_promise, default=None)
    if likely is None:
        return f'Say which it is, as in {option(name)} "file.mat:{keys[-1].upper()}"'
    if whole := _whole(likely, variables):
        return f"To join a real and an imaginary part, give {option(name)} {quoted(whole)}"
    if name == "h" and is_named_like_gains(likely.selector):
        gains = quoted(likely.selector)
        return f"Say which it is, as in --gains {gains} for power gains, or --h for complex amplitudes"
    advice = f"Say which it is, as in {option(name)} {quoted(likely.selector)}"
    if name == "h" and len(set(likely.shape)) < len(likely.shape) and not _is_complex(likely.stored):
        advice += ", or give it as --gains if it holds power gains"
    is_channel = name == "h" and any(one.key == "hpp" for one in variables)
    return f"{advice}. For a cognitive radio channel, the command is `mccbench solve`" if is_channel else advice


def _whole(variable: Variable, variables: list[Variable]) -> str:
    """The selector that joins a variable with its real or imaginary part, if their names and shapes suggest one."""
    alike = [one for one in variables if one.shape == variable.shape and not _is_complex(one.stored)]
    pair = pair_among(variable.selector, [one.selector for one in alike])
    return f"complex({','.join(pair)})" if pair else ""


def _is_complex(node: Node) -> bool:
    return node.kind == "complex" if isinstance(node, Deferred) else is_numeric(node) and not is_real(node)


def missing_links(names: list[str], document: Document | None) -> InputError:
    """The error that lists what the file does hold, and shows how to pick from it."""
    options = ", ".join(map(option, names))
    if document is None:
        return InputError(f"no {', '.join(names)} given: name a channel file, or give {options}")
    variables, example = variables_of(document), str(document.path)
    if likely := max(variables, key=_promise, default=None):
        example += f":{likely.selector}{'{1}' if holds_cells(likely.stored) else ''}"
    wholes = (_whole(one, variables) for one in variables if key_of(names[0]) in one.key)
    example = next(filter(None, wholes), example)
    return InputError(
        f"{document.path} has no variable named like {', '.join(names)}. It holds:\n{contents(document)}\n"
        f"Say which part is which with {options}, as in {option(names[0])} {quoted(example)}. "
        "Slices such as (1:2,:) or [0:2,:] and an axis order (--axes tx,rx,draw) can follow. "
        "For a network of many users, the command is `mccbench network`"
    )


def _promise(variable: Variable) -> int:
    """How many numbers a variable, or its first cell, holds."""
    node = variable.stored
    return math.prod(getattr(node.flat[0] if is_cell(node) and node.size else node, "shape", (0,)))


from mccbench.scenarios.files.notes import option as option  # noqa  # fmt: skip  # isort: skip  # forward
