"""Arrays of numbers from whatever a user gives, and the frozen dataclasses that keep them once they are checked."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios.errors import InputError

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

_PLAIN_TYPES = {int, float, complex, str, np.ndarray}
# PyTorch hands a tensor to NumPy only without a gradient, on the CPU, dense, and with no pending conjugate or sign.
_RELEASING_METHODS = ("detach", "cpu", "to_dense", "resolve_conj", "resolve_neg")


def as_plain_arrays(value: Any) -> Any:
    """`value` with PyTorch's tensors and masked arrays as plain arrays, in lists too. A masked entry becomes NaN.

    Tensors are known by their methods.
    """
    if isinstance(value, list | tuple) and not set(map(type, value)) <= _PLAIN_TYPES:
        return [as_plain_arrays(part) for part in value]
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):  # naming np.ma would import it
        return np.where(value.mask, np.nan, np.asarray(value)) if value.mask.any() else np.asarray(value)
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim:
        plain = np.empty(value.shape, object)
        for index, part in np.ndenumerate(value):
            plain[index] = as_plain_arrays(part)
        return plain
    if not hasattr(value, "detach"):
        return value
    for method in _RELEASING_METHODS:
        if hasattr(value, method):
            value = getattr(value, method)()
    try:
        return np.asarray(value)
    except TypeError:  # bfloat16 and complex32, which NumPy lacks
        return np.asarray(value.tolist())


def as_numbers(name: str, value: ArrayLike) -> Complex:
    try:
        if value is None:
            raise TypeError("it is None")
        return np.asarray(as_plain_arrays(value), dtype=np.complex128)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers, in rows of equal length: {error}") from None
    except (RuntimeError, AttributeError) as error:  # a tensor without data, a closed file
        raise InputError(f"{name} cannot be read as an array: {error}") from None


def finite_draws(arrays: Iterable[NDArray[Any]], count: int) -> NDArray[np.bool_]:
    """Which of so many draws are finite in all these arrays, whose first axis is the draw."""
    is_finite = np.ones(count, bool)
    with np.errstate(all="ignore"):
        for array in arrays:
            if not np.isfinite(array.sum()):  # one sum clears nearly every array, many times faster than one a draw
                is_finite &= np.isfinite(array).all(axis=tuple(range(1, array.ndim)))
    return is_finite


def check_finite(name: str, values: NDArray[Any]) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        index = tuple(int(i) for i in np.argwhere(~finite)[0])
        where = f" at index {list(index)}" if finite.size > 1 else ""
        raise InputError(f"{name} must be finite, but is {'NaN' if np.isnan(values[index]) else 'infinite'}{where}")


# Channels, networks and precodings are frozen dataclasses that check their own arguments.


Frozen = TypeVar("Frozen")


def set_fields(unfinished: object, fields: Mapping[str, object]) -> None:
    """Set the fields of a frozen dataclass, which refuses assignment even in its constructor."""
    vars(unfinished).update(fields)


def unchecked(kind: type[Frozen], fields: Mapping[str, object]) -> Frozen:
    """An instance from fields that are known to be in order, such as a slice of a stack.

    It goes round the constructor, whose checks take longer than a small solve.
    """
    instance = object.__new__(kind)
    set_fields(instance, fields)
    return instance
