"""What kernels are written in.

A kernel is a plain function over `Number`s. Run as it stands, a Number is a NumPy scalar. Compiled, it is a pack with
one problem in each vector lane, or a single float for problems too large for that. Lanes cannot branch apart, so
kernels choose with `where`, and loop while `any_of` a mask holds. What one lane computes must never depend on another.

Compiled code takes its types from the annotations. It allocates nothing and checks no index.
"""

import contextlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar, dataclass_transform, get_args, get_origin

import numpy as np

LANES = 8

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)


class Kind(NamedTuple):
    element: str  # real, complex, mask, draws, index or count
    ndim: int = 0
    packed: bool = True  # otherwise an ordinary NumPy array, the same for all lanes or with the draws first


Number = Annotated[Any, Kind("real")]
ComplexNumber = Annotated[Any, Kind("complex")]
Mask = Annotated[Any, Kind("mask")]
Draws = Annotated[Any, Kind("draws")]  # each lane's draw, as the first index of an ordinary array

Vector = Annotated[Any, Kind("real", 1)]
RealMatrix = Annotated[Any, Kind("real", 2)]
RealMatrices = Annotated[Any, Kind("real", 3)]
Row = Annotated[Any, Kind("complex", 1)]
Matrix = Annotated[Any, Kind("complex", 2)]
Matrices = Annotated[Any, Kind("complex", 3)]

Indices = Annotated[Any, Kind("index", 1, False)]
IndexTable = Annotated[Any, Kind("index", 2, False)]
Counts = Annotated[Any, Kind("count", 1, False)]  # whole numbers that, unlike Indices, kernels may change
CountTable = Annotated[Any, Kind("count", 2, False)]
Floats = Annotated[Any, Kind("real", 1, False)]
FloatTable = Annotated[Any, Kind("real", 2, False)]
ComplexStack = Annotated[Any, Kind("complex", 4, False)]

KERNELS: list[Callable[..., Any]] = []


def kernel(function: Function) -> Function:
    vars(function)["is_kernel"] = True
    KERNELS.append(function)
    return function


def is_kernel(value: object) -> bool:
    return inspect.isfunction(value) and "is_kernel" in vars(value)


def inlined(function: Function) -> Function:
    """A kernel so small that a call would cost as much as its work."""
    vars(function)["is_inlined"] = True
    return kernel(function)


def by_size(function: Function) -> Function:
    """An inlined kernel whose last argument is a size. A second copy, free of its loops, serves the size 1."""
    vars(function)["is_by_size"] = True
    return inlined(function)


def shaped(*axes: str | int) -> Any:
    """The shape of a record's array, for `Memory.allocate`. Each axis is a length, or the name of one."""
    return field(metadata={"axes": axes})


@dataclass_transform(field_specifiers=(shaped,))
def record(cls: Class) -> Class:
    """A structure that kernels pass as one pointer. They can assign to its Numbers and its arrays' entries."""
    dataclass(cls)
    return cls


def kind_of(annotation: Any) -> Any:
    """A `Kind`, or the annotation itself if it is int, float, bool, None or a record."""
    return get_args(annotation)[1] if get_origin(annotation) is Annotated else annotation


@cache
def kinds_of(annotated: Any) -> dict[str, Any]:
    annotations = inspect.get_annotations(annotated, eval_str=True)
    return {name: kind_of(annotation) for name, annotation in annotations.items()}


def slots_of(kind: Any) -> int:
    """A record is a table of 64-bit slots. An array takes its address, then each axis's length and stride."""
    return 1 + 2 * kind.ndim if isinstance(kind, Kind) else 1


# The primitives. `packs.py` and `views.py` give each its machine code.


def number(value: float) -> Number:
    """The same value in every lane."""
    return np.float64(value)


def draws_from(first: int, count: int) -> Draws:
    """A draw for each lane. Lanes past the end repeat the last one."""
    return min(first, count - 1)


def draws_in(draws: Counts, first: int) -> Draws:
    """draws[first], draws[first + 1] and so on, one for each lane. The array must reach that far."""
    return int(draws[first])


def lane_count() -> int:
    return 1


def all_lanes() -> Mask:
    return np.True_


def lane(pack: Any, index: int) -> Any:
    """One lane of a Number, a Mask or Draws, as a plain float, bool or int."""
    return pack


def with_lane(pack: Any, index: int, value: Any) -> Any:
    """A Number, a Mask or Draws with one lane replaced."""
    return type(pack)(value)


def where(mask: Mask, yes: Any, no: Any) -> Any:
    chosen = yes if mask else no
    return np.float64(chosen) if type(chosen) is float else chosen


def any_of(mask: Mask) -> bool:
    return bool(mask)


def larger(x: Number, y: Number) -> Number:
    """The larger of x and y, which is y if either is NaN."""
    return where(x > y, x, y)


def smaller(x: Number, y: Number) -> Number:
    """The smaller of x and y, which is y if either is NaN."""
    return where(x < y, x, y)


def magnitude(x: Number) -> Number:
    return np.abs(x)


def sqrt(x: Number) -> Number:
    return np.sqrt(x)


def exp(x: Number) -> Number:
    return np.exp(x)


def expm1(x: Number) -> Number:
    return np.expm1(x)


def log(x: Number) -> Number:
    return np.log(x)


def log1p(x: Number) -> Number:
    return np.log1p(x)


def join(real: Number, imag: Number) -> ComplexNumber:
    return np.complex128(complex(real, imag))


def conj(z: ComplexNumber) -> ComplexNumber:
    return z.conjugate()


def abs2(z: ComplexNumber) -> Number:
    return z.real * z.real + z.imag * z.imag


def fused(total: Any, x: Any, y: Any) -> Any:
    """total + x·y, which for complex numbers takes four instructions where the operators take six."""
    return total + x * y


def has_lapack() -> bool:
    """Whether this is the compiled code for large problems, whose arrays LAPACK can read."""
    return False


def lapack(routine: str, arguments: tuple[Any, ...]) -> int:
    """Passes arrays and integers by address, as Fortran wants, and returns INFO. Only where `has_lapack()`."""
    raise AssertionError(f"{routine} was called from uncompiled code with {len(arguments)} arguments")


def as_plain_python() -> contextlib.AbstractContextManager[Any]:
    """Kernels compute both sides of a `where`, so overflow and 0/0 are ordinary."""
    return np.errstate(all="ignore")
