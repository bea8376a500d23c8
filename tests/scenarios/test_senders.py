"""Who serves whom, as lists or as a table, and the short form of equal transmitters."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import seeded_gaussian

import mccbench as mcc

pytestmark = pytest.mark.filterwarnings("error::mccbench.DoubtfulReading")


def senders_of(senders, users, transmitters):
    return mcc.Network(np.ones((users, transmitters)), 1, [1] * transmitters, senders).senders


@given(arrays(bool, st.tuples(st.integers(1, 5), st.integers(3, 6))))
def test_a_table_means_the_same_in_every_form(serves):
    lists = tuple(tuple(np.flatnonzero(row).tolist()) for row in serves)
    forms = [serves, serves * 1, serves * 1.0, serves.tolist(), list(serves), (serves * 1).tolist(), lists]
    for form in [*forms, pd.DataFrame(serves), scipy.sparse.csr_matrix(serves)]:
        assert senders_of(form, *serves.shape) == lists


def test_isolated_users_of_a_table_each_get_their_own_links_rate():
    h = seeded_gaussian(0, 3, 3) * np.eye(3)[::-1]
    found = mcc.solve(mcc.MaxMin(mcc.Network(h, 5, "3x1", np.eye(3)[::-1])))
    assert found.value == pytest.approx(np.log2(1 + 5 * np.min(np.abs(h.sum(axis=1)) ** 2)))


def test_two_transmitters():
    assert senders_of(np.eye(2, dtype=bool), 2, 2) == ((0,), (1,))
    assert senders_of([[0, 1], [0, 1]], 2, 2) == ((0, 1), (0, 1))
    assert senders_of([[0], [1]], 2, 2) == senders_of([0, 1], 2, 2) == ((0,), (1,))
    with pytest.warns(mcc.DoubtfulReading, match="Boolean"):
        assert senders_of(np.eye(2), 2, 2) == ((0, 1), (0, 1))


@pytest.mark.parametrize(
    ("senders", "users", "transmitters", "cause"),
    [
        (np.eye(60, 30), 30, 60, "transpose it"),
        (np.eye(2, 4), 2, 3, r"\(2, 3\), but is \(2, 4\)"),
        ([[True], [True, False]], 2, 2, "Booleans"),
        (np.ones((2, 2, 3), bool), 2, 3, "each draw"),
        (np.arange(1800).reshape(60, 30), 30, 60, "60 rows"),
        (np.ma.masked_equal([[0, 1, 1]], 0), 1, 3, "whole numbers"),
    ],
)
def test_a_table_that_does_not_fit_is_refused_briefly(senders, users, transmitters, cause):
    with pytest.raises(mcc.InputError, match=cause) as refusal:
        senders_of(senders, users, transmitters)
    assert len(str(refusal.value)) < 250


def test_equal_transmitters_have_a_short_form():
    assert mcc.Network(np.ones((1, 400)), 1, "100x4").transmitters == (4,) * 100
    assert mcc.Network(np.ones((1, 9)), 1, "2 × 4, 1").transmitters == (4, 4, 1)
    with pytest.raises(mcc.InputError, match='"100x4" is 100 transmitters with 4 antennas each'):
        mcc.Network(np.ones((1, 400)), 1, 100)


def test_a_total_budget_replaces_the_pairs_default():
    assert mcc.Network.from_gains(np.eye(2), total_power=4).limits.tolist() == [4]
    stack = mcc.NetworkStack.from_gains(np.ones((2, 2, 2)), 3, total_power=[4, 5])
    assert stack.limits.tolist() == [[3, 3, 4], [3, 3, 5]] and stack[1].total_power == 5
    with pytest.raises(mcc.InputError, match="one number"):
        mcc.Network(np.eye(2), total_power=[1, 2])
