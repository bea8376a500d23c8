"""Room for kernels to work in, and the tables through which compiled code finds it."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.solvers.lanes.language import Kind, kinds_of

ALIGNMENT = 64


class Memory:
    """Makes zeroed arrays of packs. The lane is the last axis, after the real and imaginary parts."""

    def __init__(self, width: int) -> None:
        self.width = width

    def real(self, *shape: int) -> NDArray[Any]:
        """With no shape, a single Number."""
        shape += (self.width,) * (self.width > 1)
        size = math.prod(shape)
        room = np.zeros(size + ALIGNMENT // 8)
        start = -room.ctypes.data % ALIGNMENT // 8
        return room[start : start + size].reshape(shape)

    def complex(self, *shape: int) -> NDArray[Any]:
        parts = self.real(*shape, 2)
        return parts if self.width > 1 else parts.view(np.complex128)[..., 0]


class Table:
    """A record as compiled code sees it. It keeps the record's arrays alive."""

    def __init__(self, record: Any) -> None:
        self._kept: list[Any] = [record]
        slots: list[int] = []
        for name, kind in kinds_of(record.__class__).items():
            value = getattr(record, name)
            if isinstance(kind, Kind):
                assert value.flags.c_contiguous and value.dtype.itemsize >= 8, name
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
