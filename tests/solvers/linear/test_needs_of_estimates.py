"""The kernel of needs, and Newton's method on it, with errors and with fading states."""

import numpy as np
import pytest
from support import gaussian

import mccbench as mcc
from mccbench.solvers.lanes.language import as_plain_python
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear import branch_and_bound
from mccbench.solvers.linear.form import LinearForm
from mccbench.solvers.linear.inequality import admissible
from mccbench.solvers.linear.needs import add_curvature, copy_form, evaluate, load, new_needs
from mccbench.solvers.linear.targets import newton

ERRORS = ["none", "diagonal", "full"]


def estimated(seed, error, states, draws=1):
    """Three users of two stations. With several states, no beam reaches user 0 in the first."""
    rng = np.random.default_rng(seed)
    h = gaussian(rng, draws, states, 3, 3) + gaussian(rng, draws, 1, 3, 3)
    h[:, 0, 0] *= states == 1
    roots = 0.3 * gaussian(rng, draws, 3, 1, 3)
    errors = {
        "none": {},
        "diagonal": {"error": abs(roots[:, :, 0]) ** 2},
        "full": {"error_covariance": roots.conj().mT @ roots},
    }
    links = h.swapaxes(1, 2)[:, :, :, None]
    return mcc.NetworkStack(links, [2, 3], [2, 1], senders=[[0, 1], [1], [0, 1]], hardening=True, **errors[error])


def evaluated(form, x):
    needs = new_needs(Memory(1), form.layout, 1)
    copy_form(needs, form)
    with as_plain_python():
        load(needs, 0)
        evaluate(needs, x)
    return needs


def textbook_need(network, x, user):
    h, own = np.concatenate(network.h, axis=1), network.knows[user]
    m = np.diag(np.repeat(x[3:] / [2, 3], [2, 1])) + h.conj().mT @ (x[:3, None] * h)
    if network.error is not None:
        m += np.diag(x[:3] @ network.error)
    if network.error_covariance is not None:
        m += np.einsum("k,kij->ij", x[:3], network.error_covariance)
    link = h[:, [user]][..., own]
    return 1 / (link @ np.linalg.solve(m[:, own][..., own], link.conj().mT)).real.mean() - x[user]


@pytest.mark.parametrize("states", [1, 3])
@pytest.mark.parametrize("error", ERRORS)
def test_the_kernel_agrees_with_the_textbook_and_with_differences(error, states):
    stack, rng = estimated(0, error, states), np.random.default_rng(1)
    form = LinearForm.of(stack)
    x = admissible(form, rng.uniform(0.1, 1, (1, 5)))[0]
    needs, weights, curvature = evaluated(form, x), rng.uniform(1, 2, 3), np.zeros((5, 5))
    assert needs.values == pytest.approx([textbook_need(stack[0], x, user) for user in range(3)], rel=1e-11)
    with as_plain_python():
        add_curvature(needs, weights, curvature)
    curvature += np.tril(curvature, -1).T
    for step in 1e-5 * np.diag(x):
        above, below = evaluated(form, x + step), evaluated(form, x - step)
        assert needs.slopes @ step == pytest.approx((above.values - below.values) / 2, abs=1e-12)
        assert curvature @ step == pytest.approx(weights @ (below.slopes - above.slopes) / 2, abs=1e-11)


def test_the_need_of_states_keeps_its_digits_at_120_db():
    form = LinearForm.of(mcc.NetworkStack([np.full((1, 3, 1, 1), 1e6)], 1, hardening=True))
    assert evaluated(form, np.ones(2)).values[0] == pytest.approx(1e-12, rel=1e-14, abs=0)


def test_an_error_puts_a_ceiling_on_the_sinr():
    network = mcc.Network([[2.0]], 1e6, error=0.5)  # the SINR is 4p / (1 + p/2), which stays below 8
    assert mcc.solve(mcc.MinPower(network, sinr=4)).value == pytest.approx(2, rel=1e-8)
    assert mcc.solve(mcc.MinPower(network, sinr=8.01)).status == "infeasible"


@pytest.mark.parametrize("states", [1, 11])
@pytest.mark.parametrize("error", ERRORS)
def test_both_sides_of_the_edge_are_proved_and_no_draw_depends_on_another(error, states):
    stack = estimated(2, error, states, draws=9)
    fair = mcc.solve_networks(mcc.MaxMin(stack), tol=1e-8)
    assert fair.proved.all()
    assert np.array_equal(mcc.solve_networks(mcc.MaxMin(stack[::-1]), tol=1e-8).value[::-1], fair.value)
    for share, status in (0.999, "optimal"), (1.001, "infeasible"):
        least = mcc.solve_networks(mcc.MinPower(stack, share * fair.value[:, None].repeat(3, axis=1)), tol=1e-8)
        assert (least.status == status).all()


def test_a_long_solve_shows_progress_and_ctrl_c_spoils_no_later_one(monkeypatch, capsys):
    problem = mcc.MaxMin(estimated(3, "diagonal", 11)[0])
    expected = mcc.solve(problem).value
    monkeypatch.setattr(newton, "WATCHED_OPERATIONS", 0)
    monkeypatch.setattr(branch_and_bound, "QUIET_SECONDS", 0)

    def interrupt():
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(branch_and_bound, "stop_if_abandoned", interrupt)
        mcc.solve(problem)
    assert mcc.solve(problem).value == pytest.approx(expected, rel=1e-9)
    assert "Newton step" in capsys.readouterr().err
