"""The primitives against NumPy: on lanes, on one float and uncompiled."""

import decimal

import numpy as np
import pytest

from mccbench.solvers.lanes import language as la
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import BoundProgram

WAYS = pytest.mark.parametrize("width", [la.LANES, 1, None], ids=["lanes", "one float", "uncompiled"])
FUNCTIONS = {
    np.log: lambda x: x.ln(),
    np.log1p: lambda x: (1 + x).ln() if abs(x) > 1e-20 else x,
    np.exp: lambda x: x.exp(),
    np.expm1: lambda x: x.exp() - 1 if abs(x) > 1e-20 else x,
}


@la.record
class Numbers:
    given: la.Floats
    results: la.FloatTable
    order: la.Counts
    reordered: la.Floats
    signs: la.CountTable


@la.kernel
def primitives(numbers: Numbers) -> None:
    count = len(numbers.given)
    for i in range(count):
        numbers.order[i] = count - 1 - i
    for first in range(0, count, la.lane_count()):
        draws = la.draws_from(first, count)
        x, results = numbers.given[draws], numbers.results
        results[draws, 0], results[draws, 1] = la.log(x), la.log1p(x)
        results[draws, 2], results[draws, 3] = la.exp(x), la.expm1(x)
        opposite, rebuilt = numbers.given[la.draws_in(numbers.order, first)], la.number(0.0)
        for i in range(la.lane_count()):
            rebuilt = la.with_lane(rebuilt, i, la.lane(opposite, i))
            numbers.signs[la.lane(draws, i), 0] = 1 if la.lane((x > 0.0) & la.all_lanes(), i) else -1
            numbers.signs[first + i, 1] += 1 if la.lane(x != x, i) else 0
        for i in range(la.lane_count()):
            numbers.reordered[first + i] = la.lane(rebuilt, i)


PRIMITIVES = Program(primitives, "the tests' primitives")


def worked_on(given, width):
    count = len(given)
    numbers = Numbers(given, np.zeros((count, 4)), np.zeros(count, int), np.zeros(count), np.zeros((count, 2), int))
    BoundProgram(PRIMITIVES, numbers, width).run()
    return numbers


def reference(given, found):
    """NumPy's values, which may be a unit or more off themselves, and decimal arithmetic's wherever ours differ."""
    with np.errstate(all="ignore"):
        values = np.stack([function(given) for function in FUNCTIONS], axis=1)
    doubted = np.isfinite(values) & (values != found)
    with decimal.localcontext(prec=45):
        for column, exact in enumerate(FUNCTIONS.values()):
            rows = doubted[:, column]
            values[rows, column] = [float(exact(decimal.Decimal(x))) for x in given[rows]]
    return values


@WAYS
def test_logarithms_and_exponentials_are_within_two_units_of_the_last_place(width):
    rng, count = np.random.default_rng(0), 20_000 if width else 40
    sizes = np.concatenate([10 ** rng.uniform(-323, 308, count), 10 ** rng.uniform(-18, 3, count)])
    near_one = 1 + rng.choice([-1, 1], count) * 10 ** rng.uniform(-16, 0, count)
    edges = [0.0, 1.0, 2.0, np.inf, np.nan, 5e-324, np.finfo(float).max, 709.78, 709.79, 745.1, 745.2, 0.5**0.5]
    given = np.concatenate([sizes, near_one, rng.uniform(0, 3, count), edges])
    given = np.concatenate([given, -given])
    found = worked_on(given, width).results
    expected = reference(given, found)
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    np.testing.assert_array_max_ulp(found[finite], expected[finite], 2)


@WAYS
def test_single_lanes_and_plain_arrays(width):
    given = np.random.default_rng(1).standard_normal(24)
    given[5] = np.nan
    numbers = worked_on(given, width)
    np.testing.assert_array_equal(numbers.reordered, given[::-1])
    np.testing.assert_array_equal(numbers.signs.T, [np.where(given > 0, 1, -1), np.isnan(given)])
