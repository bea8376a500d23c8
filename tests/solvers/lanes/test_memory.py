"""A record declares its arrays' shapes, and `Memory.allocate` builds it."""

import numpy as np
import pytest

from mccbench.solvers.lanes.diagnostics import KernelError
from mccbench.solvers.lanes.language import LANES, Counts, FloatTable, Indices, Matrix, Number, Vector, record, shaped
from mccbench.solvers.lanes.memory import ALIGNMENT, Memory, check_arrays


@record
class Sample:
    users: int
    order: Indices
    level: Number
    gains: FloatTable = shaped("draws", "users")
    rounds: Counts = shaped("draws")
    floors: Vector = shaped("users")
    beams: Matrix = shaped("users", 4)


KNOWN = {"users": 3, "draws": 5, "order": [2, 0, 1]}


@pytest.mark.parametrize(("width", "lanes", "complex_lanes"), [(1, (), ()), (LANES, (LANES,), (2, LANES))])
def test_arrays_are_zeros_of_the_declared_shape_and_only_packs_have_lanes(width, lanes, complex_lanes):
    sample = Memory(width).allocate(Sample, **KNOWN)
    check_arrays(sample, width)
    arrays = [sample.level, sample.gains, sample.rounds, sample.floors, sample.beams]
    assert [array.shape for array in arrays] == [lanes, (5, 3), (5,), (3, *lanes), (3, 4, *complex_lanes)]
    assert not any(array.any() for array in arrays)
    assert sample.beams.ctypes.data % ALIGNMENT == 0
    assert (sample.users, sample.order.tolist(), sample.order.dtype) == (3, [2, 0, 1], np.int64)


@pytest.mark.parametrize(
    ("left_out", "message"),
    [("draws", "Sample.gains has an axis 'draws', so give .* draws="), ("order", "Sample.order .* order=")],
)
def test_a_missing_size_or_value_is_named(left_out, message):
    with pytest.raises(KernelError, match=message):
        Memory(1).allocate(Sample, **{name: value for name, value in KNOWN.items() if name != left_out})


@pytest.mark.parametrize(
    ("annotation", "message"),
    [(Matrix, "has 2 axes by its annotation, but 1 in"), (Number, "has 0 axes"), (int, "is not an array")],
)
def test_a_shape_must_fit_its_annotation(annotation, message):
    @record
    class Wrong:
        entries: annotation = shaped("users")

    with pytest.raises(KernelError, match=f"Wrong.entries {message}"):
        Memory(1).allocate(Wrong, users=3)
