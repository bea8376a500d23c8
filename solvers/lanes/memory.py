"""The arrays that kernels work in, and the tables through which compiled code finds them."""

import ctypes
import math
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mccbench.solvers.lanes.diagnostics import KernelError
from mccbench.solvers.lanes.language import Kind, kinds_of

Record = TypeVar("Record")

ALIGNMENT = 64
_DTYPES = {"real": np.float64, "complex": np.complex128, "index": np.int64, "count": np.int64}


class Memory:
    """Makes zeroed arrays of packs. The lane is the last axis, after the real and imaginary parts."""

    def __init__(self, width: int) -> None:
        self.width = width

    def real(self, *shape: int) -> NDArray[Any]:
        """An array of Numbers, or a single Number if there is no shape."""
        if self.width > 1:
            shape += (self.width,)
        size = math.prod(shape)
        buffer = np.zeros(size + ALIGNMENT // 8)
        start = -buffer.ctypes.data % ALIGNMENT // 8
        return buffer[start : start + size].reshape(shape)

    def complex(self, *shape: int) -> NDArray[Any]:
        parts = self.real(*shape, 2)
        return parts if self.width > 1 else parts.view(np.complex128)[..., 0]

    def allocate(self, record: type[Record], /, **known: Any) -> Record:
        """A record whose Numbers, and the arrays that it declares as `shaped`, are zeros.

        `known` has the lengths that those shapes name, and every other field: sizes, flags, tables and inner records.
        """
        kinds, contents = kinds_of(cast(Any, record)), {}
        for field in fields(cast(Any, record)):
            name, kind, axes = field.name, kinds[field.name], field.metadata.get("axes")
            if axes is not None or (isinstance(kind, Kind) and kind.ndim == 0):
                contents[name] = self._zeros(kind, _shape(f"{record.__name__}.{name}", kind, axes or (), known))
            elif name not in known:
                raise KernelError(f"{record.__name__}.{name} is not shaped(...), so give allocate its value as {name}=")
            elif isinstance(kind, Kind) and not kind.packed:
                contents[name] = np.ascontiguousarray(known[name], _DTYPES[kind.element])
            else:
                contents[name] = known[name]
        return record(**contents)

    def _zeros(self, kind: Kind, shape: list[int]) -> NDArray[Any]:
        if not kind.packed:
            return np.zeros(shape, _DTYPES[kind.element])
        return self.complex(*shape) if kind.element == "complex" else self.real(*shape)


def _shape(array: str, kind: Any, axes: tuple[str | int, ...], known: dict[str, Any]) -> list[int]:
    """The lengths of the axes that `shaped` declares for an array."""
    if not isinstance(kind, Kind):
        raise KernelError(f"{array} is not an array, so it cannot be shaped(...)")
    if len(axes) != kind.ndim:
        raise KernelError(f"{array} has {kind.ndim} axes by its annotation, but {len(axes)} in shaped(...)")
    missing = [axis for axis in axes if isinstance(axis, str) and axis not in known]
    if missing:
        raise KernelError(f"{array} has an axis {missing[0]!r}, so give allocate its length as {missing[0]}=")
    return [known[axis] if isinstance(axis, str) else axis for axis in axes]


def check_arrays(record: Any, width: int) -> None:
    """Compiled code trusts the annotations, so an array of another kind would give nonsense or a crash."""
    for name, kind in kinds_of(record.__class__).items():
        value = getattr(record, name)
        if is_dataclass(value):
            check_arrays(value, width)
        elif isinstance(kind, Kind) and not _is_of_kind(value, kind, width):
            if kind.packed:
                wanted = f"memory.{kind.element}() with {kind.ndim} sizes"
            else:
                wanted = f"a C-contiguous array of {np.dtype(_DTYPES[kind.element])} with {kind.ndim} axes"
            raise KernelError(f"{record.__class__.__name__}.{name} is not what its annotation says; give it {wanted}")


def _is_of_kind(value: Any, kind: Kind, width: int) -> bool:
    dtype, ndim = _DTYPES.get(kind.element), kind.ndim
    if not isinstance(value, np.ndarray | np.generic) or not value.flags.c_contiguous:
        return False
    if kind.packed and width > 1:
        last = (2, width) if kind.element == "complex" else (width,)
        return value.dtype == np.float64 and value.shape[ndim:] == last
    return value.dtype == dtype and value.ndim == ndim


class SlotTable:
    """A record as compiled code sees it. It keeps the record's arrays alive."""

    def __init__(self, record: Any) -> None:
        self._alive: list[Any] = [record]
        slots: list[int] = []
        for name, kind in kinds_of(record.__class__).items():
            value = getattr(record, name)
            if isinstance(kind, Kind):
                axes = zip(value.shape[: kind.ndim], value.strides, strict=False)
                slots += [value.ctypes.data, *(number for axis in axes for number in axis)]
            elif kind is float:
                slots.append(int(np.float64(value).view(np.int64)))
            elif kind in (int, bool):
                slots.append(int(value))
            else:
                self._alive.append(inner := SlotTable(value))
                slots.append(ctypes.addressof(inner.slots))
        self.slots: Any = (ctypes.c_int64 * len(slots))(*slots)
