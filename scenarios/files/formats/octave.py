"""Octave's text format, which its `save` writes by default."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.limits import Budget, refusing_damage
from mccbench.scenarios.files.tree import (
    Array,
    Document,
    Node,
    Unreadable,
    cell_of,
    densified,
    is_cell,
    struct_array,
)

_NAME_LINE = re.compile(r"^[ \t]*[#%][ \t]*name:[ \t]*(.*)\n(?=\s*[#%][ \t]*type:)", re.MULTILINE)
_KEY_LINE = re.compile(r"\s*[#%][ \t]*(\w+):[ \t]*(.*)\n")
_DIMENSIONS = re.compile(r"\s*([\d \t]+)\n")
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_NUMERIC = re.compile(r"(?:(?:float|complex|u?int\d+|bool) ?)*(?:scalar|matrix)?")


class _Block:
    """One `# name:` section. The elements of a cell or struct are the sections that follow it."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name.strip()
        self.keys: dict[str, str] = {}
        self.dimensions: tuple[int, ...] = ()
        position = 0
        while line := _KEY_LINE.match(text, position):
            self.keys[line[1]] = line[2].strip()
            position = line.end()
            if line[1] == "ndims" and (sizes := _DIMENSIONS.match(text, position)):
                self.dimensions = tuple(map(int, sizes[1].split()))
                position = sizes.end()
        if "rows" in self.keys:
            self.dimensions = (self.count("rows"), self.count("columns"))
        self.body = text[position:]
        self.kind = self.keys.get("type", "").removeprefix("global ")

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
        return self.numbers(2 * count).view(np.complex128) if "complex" in self.kind else self.numbers(count)


def is_octave_text(text: str) -> bool:
    return _NAME_LINE.search(text[:10_000]) is not None


def read_octave(path: Path, text: str) -> Document:
    if not text.rstrip(" \t").endswith("\n"):
        raise InputError(f"{path} ends inside a line, so it looks truncated. If it is whole, add a line end")
    pieces = _NAME_LINE.split(text)
    blocks = map(_Block, pieces[1::2], pieces[2::2])
    budget = Budget(path)
    with refusing_damage(path, "Octave text"):
        return Document(path, {block.name: _value(block, blocks, budget) for block in blocks}, matlab=True)


def _value(block: _Block, following: Iterator[_Block], budget: Budget) -> Node:
    shape = block.dimensions or (1, 1)
    if block.kind.endswith("string"):
        return block.body.strip()
    if block.kind == "cell":
        return cell_of([node for _, node in _members(block, math.prod(shape), following, budget)], shape)
    if block.kind in ("scalar struct", "struct"):
        fields = dict(_members(block, block.count("length"), following, budget))
        if block.kind == "scalar struct":
            return fields
        return struct_array({name: node for name, node in fields.items() if is_cell(node)})
    if block.kind.startswith("sparse"):
        return densified(shape, budget, lambda: _sparse(block))
    if block.kind.endswith("diagonal matrix"):
        return densified(shape, budget, lambda: _diagonal(block))
    if block.kind.endswith("range"):
        return _range(block, budget)
    if _NUMERIC.fullmatch(block.kind.removeprefix("null_")):
        entries = block.entries(math.prod(shape))
        return entries.reshape(shape, order="F" if "ndims" in block.keys else "C")
    # Objects and anonymous functions are followed by their own variables.
    if captured := re.search(r"[#%] length: (\d+)", f"# length: {block.keys.get('length')}\n{block.body}"):
        _members(block, int(captured[1]), following, budget)
    return Unreadable(f"an Octave {block.kind}")


def _members(parent: _Block, count: int, blocks: Iterator[_Block], budget: Budget) -> list[tuple[str, Node]]:
    members = [(block.name, _value(block, blocks, budget)) for _, block in zip(range(count), blocks, strict=False)]
    if len(members) < count:
        raise ValueError(f"{parent.name} has {len(members)} elements, but its header calls for {count}")
    return members


def _sparse(block: _Block) -> Array:
    width = 4 if "complex" in block.kind else 3
    table = block.numbers(block.count("nnz") * width).reshape(-1, width)
    if not ((table[:, :2] >= 1) & (table[:, :2] <= block.dimensions)).all():
        raise ValueError(f"{block.name} has an entry outside the matrix")
    matrix = np.zeros(block.dimensions, dtype=np.complex128)
    rows, columns = table[:, :2].T.astype(np.intp) - 1
    matrix[rows, columns] = table[:, 2] + (1j * table[:, 3] if width == 4 else 0)
    return matrix


def _diagonal(block: _Block) -> Array:
    entries = block.entries(min(block.dimensions))
    matrix = np.zeros(block.dimensions, dtype=entries.dtype)
    np.fill_diagonal(matrix, entries)
    return matrix


def _range(block: _Block, budget: Budget) -> Node:
    base, limit, step = map(float, _COMMENT.sub("", block.body).split()[:3])
    steps = (limit - base) / step if step else math.inf
    if not math.isfinite(steps):
        return Unreadable("an endless range")
    count = max(math.floor(steps + 1e-10) + 1, 0)
    return densified((1, count), budget, lambda: base + step * np.arange(count)[None])
