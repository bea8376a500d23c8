import numpy as np
import pytest
from support import gaussian, links

import mccbench as mcc


def water_filled(h, power):
    gains = np.linalg.svd(h, compute_uv=False) ** 2
    levels = [(power + (1 / gains[:count]).sum()) / count for count in range(1, len(gains) + 1)]
    return np.log2(np.maximum(min(levels) * gains, 1)).sum()


@pytest.mark.parametrize("modes", [1, 2, 3, 5])
@pytest.mark.parametrize("apart", [1, 0.3, 1e-3, 1e-7])
def test_long_rows_keep_their_weakest_mode_however_nearly_parallel(modes, apart):
    rng, power = np.random.default_rng(modes), 1e4 / apart
    h = gaussian(rng, 9, 1, 1, 200) + apart * gaussian(rng, 9, 1, modes, 200)
    many = mcc.solve_networks(mcc.NetworkStack(h, power=power))
    np.testing.assert_allclose(many.sum_rate, [water_filled(one[0], power) for one in h], rtol=1e-8)


@pytest.mark.parametrize("receive", [(1, 1), (1, 2), (3, 2)])
def test_a_wide_channel_equals_its_rows_in_their_own_basis(receive):
    rng, (n_pr, n_cr) = np.random.default_rng(3), receive
    h_pp, both = gaussian(rng, 11, n_pr, 150), gaussian(rng, 11, n_pr + n_cr, 150)
    both[4, 0], both[5] = both[4, -1], 0
    narrow_pp, narrow = (np.linalg.qr(h.conj().mT, mode="r").conj().mT for h in (h_pp, both))
    h_pp[7, 0, 9] = np.nan
    wide = mcc.solve_batch(h_pp, both[:, :n_pr], both[:, n_pr:], 2, 3)
    expected = mcc.solve_batch(narrow_pp, narrow[:, :n_pr], narrow[:, n_pr:], 2, 3).sum_rate
    expected[7] = np.nan
    np.testing.assert_allclose(wide.sum_rate, expected, rtol=1e-8)


@pytest.mark.parametrize("tall, reduced", [((1, 1, 6, 6), (1, 1, 2, 1)), ((2, 2, 2, 7), (2, 2, 2, 2))])
def test_a_reduced_nan_draw_leaves_nothing_behind_for_the_next_batch(tall, reduced):
    spoilt, clean = links(0, tall, 8), links(1, reduced, 8)
    before = mcc.solve_batch(*clean, 1, 1).sum_rate
    spoilt[2][3] = np.nan
    assert mcc.solve_batch(*spoilt, 1, 1).status[3] == "error"
    np.testing.assert_allclose(mcc.solve_batch(*clean, 1, 1).sum_rate, before, rtol=1e-8)
