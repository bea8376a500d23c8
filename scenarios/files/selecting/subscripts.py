"""Indexing an array in MATLAB's way (from 1, ends included) or in Python's. Bad ones raise `ValueError`."""

import re
from types import EllipsisType

import numpy as np

from mccbench.scenarios.files.tree import Array, Node, shape_text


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
