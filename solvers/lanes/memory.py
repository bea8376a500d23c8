"""Room for kernels to work in, and the tables through which compiled code finds it."""

import ctypes
import math
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mccbench.solvers.lanes.faults import KernelSlip
from mccbench.solvers.lanes.language import Kind, kinds_of

Record = TypeVar("Record")

ALIGNMENT = 64
_DTYPES = {"real": np.float64, "complex": np.complex128, "index": np.int64, "count": np.int64}


class Memory:
    """Makes zeroed arrays of packs. The lane is the last axis, after the real and imaginary parts."""

    def __init__(self, width: int) -> None:
        self.width = width

    def real(self, *shape: int) -> NDArray[Any]:
        """With no shape, a single Number."""
        if self.width > 1:
            shape += (self.width,)
        size = math.prod(shape)
        room = np.zeros(size + ALIGNMENT // 8)
        start = -room.ctypes.data % ALIGNMENT // 8
        return room[start : start + size].reshape(shape)

    def complex(self, *shape: int) -> NDArray[Any]:
        parts = self.real(*shape, 2)
        return parts if self.width > 1 else parts.view(np.complex128)[..., 0]

    def allocate(self, record: type[Record], /, **known: Any) -> Record:
        """A record whose Numbers, and the arrays that it declares as `shaped`, are zeros.

        `known` has the lengths that those shapes name, and every other field: sizes, flags, tables and inner records.
        """
        kinds, contents = kinds_of(record), {}
        for declared in fields(cast(Any, record)):
            name, kind = declared.name, kinds[declared.name]
            if "axes" in declared.metadata or (isinstance(kind, Kind) and kind.ndim == 0):
                axes = declared.metadata.get("axes", ())
                contents[name] = self._zeros(kind, [known[axis] if isinstance(axis, str) else axis for axis in axes])
            elif isinstance(kind, Kind) and not kind.packed:
                contents[name] = np.ascontiguousarray(known[name], _DTYPES[kind.element])
            else:
                contents[name] = known[name]
        return record(**contents)

    def _zeros(self, kind: Kind, shape: list[int]) -> NDArray[Any]:
        if not kind.packed:
            return np.zeros(shape, _DTYPES[kind.element])
        return self.complex(*shape) if kind.element == "complex" else self.real(*shape)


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
            raise KernelSlip(f"{record.__class__.__name__}.{name} is not what its annotation says; give it {wanted}")


def _is_of_kind(value: Any, kind: Kind, width: int) -> bool:
    dtype, ndim = _DTYPES.get(kind.element), kind.ndim
    if not isinstance(value, np.ndarray | np.generic) or not value.flags.c_contiguous:
        return False
    if kind.packed and width > 1:
        last = (2, width) if kind.element == "complex" else (width,)
        return value.dtype == np.float64 and value.shape[ndim:] == last
    return value.dtype == dtype and value.ndim == ndim


class Table:
    """A record as compiled code sees it. It keeps the record's arrays alive."""

    def __init__(self, record: Any) -> None:
        self._kept: list[Any] = [record]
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
                self._kept.append(inner := Table(value))
                slots.append(ctypes.addressof(inner.slots))
        self.slots: Any = (ctypes.c_int64 * len(slots))(*slots)
