"""Octave's text format, which its `save` writes by default."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.tree import (
    Array,
    ByteBudget,
    Document,
    Node,
    Unreadable,
    attempted,
    cell_of,
    deferred,
    from_entries,
    is_cell,
    refusing_damage,
    struct_array,
)

_NAME_LINE = re.compile(r"^[ \t]*[#%][ \t]*name:[ \t]*(.*)\n(?=\s*[#%][ \t]*type:)", re.MULTILINE)
_KEY_LINE = re.compile(r"\s*[#%][ \t]*(\w+):[ \t]*(.*)\n")
_DIMENSIONS = re.compile(r"\s*([\d \t]+)\n")
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_NUMERIC = re.compile(r"(?:(?:float|complex|u?int\d+|bool) ?)*(?:scalar|matrix)?")


class _OctaveSection:
    """One `# name:` section. The elements of a cell or struct are the sections that follow it."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name.strip()
        self.keys: dict[str, str] = {}
        self.dimensions: tuple[int, ...] = ()
        position = 0
        while not ("length" in self.keys and "elements" in self.keys) and (line := _KEY_LINE.match(text, position)):
            self.keys[line[1]] = line[2].strip()
            position = line.end()
            if line[1] == "ndims" and (sizes := _DIMENSIONS.match(text, position)):
                self.dimensions = tuple(map(int, sizes[1].split()))
                position = sizes.end()
        if "rows" in self.keys:
            self.dimensions = (self.count("rows"), self.count("columns"))
        self.body = text[position:]
        self.kind = self.keys.get("type", "").removeprefix("global ")

    @property
    def is_unfinished_text(self) -> bool:
        return self.kind.endswith("string") and not self.body.endswith("\n\n") and len(self.body) < self._length

    @property
    def _length(self) -> int:
        return int(length) if (length := self.keys.get("length", "")).isdigit() else 0

    def count(self, key: str) -> int:
        if not self.keys.get(key, "").isdigit():
            raise ValueError(f"{self.name} lacks its '# {key}:' line")
        return int(self.keys[key])

    def numbers(self, expected: int) -> Array:
        words = re.sub(r"[(),]", " ", _COMMENT.sub("", self.body)).replace("NA", "nan").split()
        if len(words) != expected:
            raise ValueError(f"{self.name} has {len(words)} numbers, but its header calls for {expected}")
        try:
            return np.array(words, dtype=np.float64)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    def entries(self, count: int) -> Array:
        numbers = self.numbers(2 * count if "complex" in self.kind else count)
        if "bool" in self.kind:
            return np.not_equal(numbers, 0)
        if self.kind.startswith("float"):  # its nine digits name a single, and only nearly a double
            numbers = numbers.astype(np.float32).astype(np.float64)
        return numbers.view(np.complex128) if "complex" in self.kind else numbers


def is_octave_text(text: str) -> bool:
    return _NAME_LINE.search(text[:10_000]) is not None


def read_octave(path: Path, text: str) -> Document:
    if not text.rstrip(" \t").endswith("\n"):
        raise InputError(f"{path} ends inside a line, so it looks truncated. If it is whole, add a line end")
    budget = ByteBudget(path)
    with refusing_damage(path, "Octave text"):
        listed = _blocks(text)
        if not text.endswith("\n\n") and _NUMERIC.fullmatch(listed[-1].kind):  # Octave ends with blank lines
            _full(listed[-1])
        blocks = iter(listed)
        return Document(path, {block.name: _value(block, blocks, budget) for block in blocks}, matlab=True)


def _blocks(text: str) -> list[_OctaveSection]:
    blocks: list[_OctaveSection] = []
    pieces = _NAME_LINE.split(text)
    for name, rest in zip(pieces[1::2], pieces[2::2], strict=True):
        if blocks and blocks[-1].is_unfinished_text:  # a string may hold what looks like a variable
            blocks[-1].body += f"# name: {name}\n{rest}"
        else:
            blocks.append(_OctaveSection(name, rest))
    return blocks


def _value(block: _OctaveSection, following: Iterator[_OctaveSection], budget: ByteBudget) -> Node:
    shape = block.dimensions or (1, 1)
    if block.kind.endswith("string"):
        return re.sub(r"[#%] length: \d+\n", "", block.body).strip()
    if block.kind == "lazy_index":  # what `find` returns
        return _members(block, 1, following, budget)[0][1]
    if block.kind == "cell":
        return cell_of([node for _, node in _members(block, math.prod(shape), following, budget)], shape)
    if block.kind in ("scalar struct", "struct"):
        fields = dict(_members(block, block.count("length"), following, budget))
        if block.kind == "scalar struct":
            return fields
        return struct_array({name: node for name, node in fields.items() if is_cell(node)})
    if block.kind.startswith("sparse"):
        return deferred("sparse", shape, 16, budget, partial(_sparse, block))
    if block.kind.endswith("diagonal matrix"):
        return deferred("diagonal", shape, 16, budget, partial(_diagonal, block))
    if block.kind.endswith("range"):
        return attempted(partial(_range, block, budget))
    if _NUMERIC.fullmatch(block.kind.removeprefix("null_")):  # no larger than its text, which is within the limit
        return deferred("complex" if "complex" in block.kind else "real", shape, 0, budget, partial(_full, block))
    # Objects and anonymous functions are followed by their own variables.
    if captured := re.search(r"[#%] length: (\d+)", f"# length: {block.keys.get('length')}\n{block.body}"):
        _members(block, int(captured[1]), following, budget)
    return Unreadable(f"an Octave {block.kind}")


def _members(
    parent: _OctaveSection, count: int, blocks: Iterator[_OctaveSection], budget: ByteBudget
) -> list[tuple[str, Node]]:
    members = [(block.name, _value(block, blocks, budget)) for _, block in zip(range(count), blocks, strict=False)]
    if len(members) < count:
        raise ValueError(f"{parent.name} has {len(members)} elements, but its header calls for {count}")
    return members


def _full(block: _OctaveSection) -> Array:
    shape = block.dimensions or (1, 1)
    return block.entries(math.prod(shape)).reshape(shape, order="F" if "ndims" in block.keys else "C")


def _sparse(block: _OctaveSection) -> Array:
    width = 4 if "complex" in block.kind else 3
    table = block.numbers(block.count("nnz") * width).reshape(-1, width)
    entries = table[:, 2] + (1j * table[:, 3] if width == 4 else 0)
    matrix = from_entries(block.dimensions, table[:, 0] - 1, table[:, 1] - 1, entries)
    return matrix != 0 if "bool" in block.kind else matrix


def _diagonal(block: _OctaveSection) -> Array:
    entries = block.entries(min(block.dimensions))
    matrix = np.zeros(block.dimensions, dtype=entries.dtype)
    np.fill_diagonal(matrix, entries)
    return matrix


def _range(block: _OctaveSection, budget: ByteBudget) -> Node:
    base, limit, step = map(float, _COMMENT.sub("", block.body).split()[:3])
    return range_of(base, limit, step, budget)


def range_of(base: float, limit: float, step: float, budget: ByteBudget) -> Node:
    """base:step:limit, whose last value is never past the limit."""
    steps = (limit - base) / step if step else math.inf
    if not math.isfinite(steps):
        return Unreadable("an endless range")
    count = max(math.floor(steps + 1e-10) + 1, 0)
    low, high = sorted((base, limit))
    return deferred("real", (1, count), 8, budget, lambda: np.clip(base + step * np.arange(count)[None], low, high))
