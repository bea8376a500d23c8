import numpy as np
import pytest
from scipy import stats
from support import write_suite

from mccbench.running.plan import plan_suite
from mccbench.scenarios.suites import drawing

DRAWS = 60_000


@pytest.fixture
def draw(tmp_path):
    def stack(sweep):
        suite = write_suite(tmp_path, f"antennas = [3, 2, 2, 4]\nsnr_db = 10\n{sweep}", draws=DRAWS)
        return drawing.draws(plan_suite(suite).cells[0], 0, DRAWS)

    return stack


def covariance(*links):
    entries = np.hstack([link.reshape(DRAWS, -1) for link in links])
    return entries.T @ entries.conj() / DRAWS


def test_rayleigh_is_white_circular_and_gaussian(draw):
    stack = draw("")
    np.testing.assert_allclose(covariance(stack.h_pp, stack.h_cp, stack.h_cc), np.eye(18), atol=0.02)
    assert abs((stack.h_pp**2).mean()) < 0.01
    assert abs((stack.h_pp[1:] * stack.h_pp[:-1].conj()).mean()) < 0.01
    assert stats.kstest(np.abs(stack.h_cc[:, 0, 0]) ** 2, "expon").pvalue > 0.001


def test_real_rayleigh(draw):
    h = draw("fading = 'rayleigh_real'").h_pp
    assert not h.imag.any()
    np.testing.assert_allclose(covariance(h), np.eye(6), atol=0.025)
    assert stats.kstest(h[:, 0, 0].real, "norm").pvalue > 0.001


def test_rician_has_its_k_factor(draw):
    h = draw("fading = 'rician'\nk_factor = 4\narrival_deg = 0\ndeparture_deg = 0").h_pp
    np.testing.assert_allclose(h.mean(axis=0), np.full((2, 3), np.sqrt(4 / 5)), atol=0.01)
    np.testing.assert_allclose(covariance(h - np.sqrt(4 / 5)), np.eye(6) / 5, atol=0.01)
    envelope = np.abs(draw("fading = 'rician'\nk_factor = 4").h_cp[:, 1, 1])
    assert stats.kstest(envelope, stats.rice(np.sqrt(8), scale=np.sqrt(0.1)).cdf).pvalue > 0.001


def test_kronecker_with_exponential_and_given_correlation(draw):
    stack = draw("fading = 'kronecker'\ncorrelation = 0.5\ncorrelation_pr = [[1, '0.6j'], ['-0.6j', 1]]")
    receive, transmit = np.array([[1, 0.6j], [-0.6j, 1]]), np.array([[1, 0.5, 0.25], [0.5, 1, 0.5], [0.25, 0.5, 1]])
    np.testing.assert_allclose(covariance(stack.h_pp), np.kron(receive, transmit), atol=0.02)
    np.testing.assert_allclose(covariance(stack.h_cp), np.kron(receive, transmit[:2, :2]), atol=0.02)


def test_keyhole_is_uncorrelated_but_of_rank_one(draw):
    h = draw("fading = 'keyhole'").h_cc
    np.testing.assert_allclose(covariance(h), np.eye(8), atol=0.035)
    assert set(np.linalg.matrix_rank(h)) == {1}
    assert (np.abs(h) ** 4).mean() == pytest.approx(4, rel=0.05)


def test_line_of_sight(draw):
    fixed = draw("fading = 'los'\narrival_deg = 30\ndeparture_deg = 90").h_cc[0]
    np.testing.assert_allclose(fixed, np.outer([1, 1j, -1, -1j], [1, -1]), atol=1e-12)
    h = draw("fading = 'los'").h_cc
    np.testing.assert_allclose(np.abs(h), 1)
    assert h[:, 1, 0].mean() == pytest.approx(-0.3042, abs=0.01)  # J0(π), as the angle is uniform


def test_gains_and_powers(draw):
    stack = draw("gain_pp_db = 10\ngain_cp_db = -20\ngain_cc_db = 3\npower_ratio_db = -10\npath_loss_db = 60")
    powers = [1e6 * (np.abs(h) ** 2).mean() for h in (stack.h_pp, stack.h_cp, stack.h_cc)]
    assert powers == pytest.approx([10, 0.01, 1.995], rel=0.01)
    assert (stack.p_p[0], stack.p_c[0]) == pytest.approx((1e7, 1e6))
