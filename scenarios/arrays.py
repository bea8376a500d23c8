"""Arrays of numbers, from whatever a user gives."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios.errors import InputError

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]


def as_numbers(name: str, value: ArrayLike) -> Complex:
    try:
        if value is None:
            raise TypeError("it is None")
        return np.asarray(value, dtype=np.complex128)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers, in rows of equal length: {error}") from None


def check_finite(name: str, values: NDArray[Any]) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        index = tuple(int(i) for i in np.argwhere(~finite)[0])
        where = f" at index {list(index)}" if finite.size > 1 else ""
        raise InputError(f"{name} must be finite, but is {'NaN' if np.isnan(values[index]) else 'infinite'}{where}")
