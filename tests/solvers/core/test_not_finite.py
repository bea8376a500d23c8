"""A draw that holds NaN or infinity gets an error, and the others get what they would without it."""

import numpy as np
import pytest
from support import links, seeded_gaussian

import mccbench as mcc

DRAWS, BAD, GOOD = 4, 1, np.array([0, 2, 3])
PROBLEMS = {
    "capacity": (lambda stack: stack, ["auto", "newton", "zf_dpc", "wmmse"]),
    "linear": (mcc.LinearSumRate, ["auto", "rzf", "zf", "mrt"]),
    "max_min": (mcc.MaxMin, ["auto", "zf"]),
    "min_power": (lambda stack: mcc.MinPower(stack, rates=0.1), ["auto"]),
}


def fields():
    ones = np.ones((DRAWS, 1))
    return {
        "h": seeded_gaussian(0, DRAWS, 2, 4),
        "g": seeded_gaussian(1, DRAWS, 1, 4),
        "limit": ones.copy(),
        "power": ones * [3, 4],
        "antenna_power": ones * [2, 2, 3, 3],
        "noise": ones * [1, 2],
    }


def stack_of(g, limit, **others):
    return mcc.NetworkStack(transmitters=[2, 2], protect=[(g, limit)], **others)


def assert_only_the_bad_draw_fails(found, alone):
    assert found.status[BAD] == "error" and "NaN" in found.message[BAD]
    assert np.isnan([found.value[BAD], found.bound[BAD], found.share[BAD]]).all()
    assert not found.feasible[BAD] and not getattr(found, "proved", found.feasible)[BAD]
    assert found.status[GOOD].tolist() == alone.status.tolist()
    assert found.value[GOOD] == pytest.approx(alone.value, rel=1e-6)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(
    ("field", "fault"), [*((field, np.nan) for field in fields()), ("h", np.inf), ("g", -np.inf), ("noise", np.inf)]
)
def test_every_problem_solver_and_field(name, field, fault):
    (ask, solvers), given = PROBLEMS[name], fields()
    given[field][BAD].flat[0] = fault
    stack = stack_of(**given)
    for solver in solvers:
        alone = mcc.solve_networks(ask(stack[GOOD]), solver, policies=True)
        assert_only_the_bad_draw_fails(mcc.solve_networks(ask(stack), solver), alone)
        found = mcc.solve_networks(ask(stack), solver, policies=True)
        assert_only_the_bad_draw_fails(found, alone)
        assert np.isnan(found.policy.rates).any(axis=1).tolist() == [False, True, False, False]
    beams = [np.full((DRAWS, 4), 0.1), np.full((DRAWS, 4), 0.1) * [1, -1, 1, -1]]
    with pytest.warns(mcc.DoubtfulReading) if name != "min_power" else np.errstate():
        score = mcc.evaluate(ask(stack), mcc.Precoding(beams))
        alone = mcc.evaluate(ask(stack[GOOD]), mcc.Precoding([beam[GOOD] for beam in beams]))
    assert_only_the_bad_draw_fails(score, alone)


@pytest.mark.parametrize("fault", [np.nan, np.inf])
@pytest.mark.parametrize(
    ("kind", "keyword"),
    [(mcc.MaxMin, "proportions"), (mcc.Uplink, "power"), *((mcc.MinPower, key) for key in ("rates", "sinr", "edge"))],
)
@pytest.mark.filterwarnings("ignore::mccbench.DoubtfulReading")
def test_a_parameter_of_one_draw(kind, keyword, fault):
    stack, values = mcc.NetworkStack(fields()["h"], 10), np.full((DRAWS, 2), 0.5)
    values[BAD, 1] = fault
    problem, without = kind(stack, **{keyword: values}), kind(stack[GOOD], **{keyword: 0.5})
    best = mcc.solve_networks(problem, policies=True)
    assert_only_the_bad_draw_fails(best, mcc.solve_networks(without))
    beams = [np.nan_to_num(own) for own in best.policy.precoders]
    alone = mcc.evaluate(without, mcc.Precoding([beam[GOOD] for beam in beams]))
    assert_only_the_bad_draw_fails(mcc.evaluate(problem, mcc.Precoding(beams)), alone)
    with pytest.raises(mcc.InputError, match="finite"):
        mcc.solve(problem[BAD])


def test_a_draw_that_nothing_bounds():
    stack = mcc.NetworkStack(fields()["h"], [1, np.inf, 2, 3])
    assert_only_the_bad_draw_fails(mcc.solve_networks(stack), mcc.solve_networks(stack[GOOD]))


@pytest.mark.parametrize("ask", [*(ask for ask, _ in PROBLEMS.values()), mcc.Uplink])
def test_a_stack_with_no_finite_draw(ask):
    problem = ask(mcc.NetworkStack(np.full((3, 2, 4), np.nan), 1))
    for solver in {"auto", "clarabel", "rzf", "wmmse"} & {one.name for one in getattr(problem, "solvers", ())} or {
        "auto"
    }:
        assert mcc.solve_networks(problem, solver).status.tolist() == ["error"] * 3
        found = mcc.solve_networks(problem, solver, policies=True)
        assert found.policy.rates.shape == (3, 2) and np.isnan(found.policy.rates).all()


def test_a_users_solver_of_stacks_never_sees_one():
    @mcc.network_solver
    def matched(stack, options):
        assert stack.finite().all()
        return mcc.Precoding([link[:, 0].conj() / 10 for link in stack.h])

    matched.takes_stacks = True
    h = fields()["h"]
    h[BAD, 0, 0] = np.nan
    stack = mcc.NetworkStack(h, 10)
    assert_only_the_bad_draw_fails(mcc.solve_networks(stack, matched), mcc.solve_networks(stack[GOOD], matched))


def test_hidden_entries_of_a_masked_array_count_as_nan():
    given = fields()
    alone = mcc.solve_networks(stack_of(**given)[GOOD])
    for field, values in given.items():
        hidden = np.zeros(values.shape, bool)
        hidden[BAD].flat[0] = True
        masked = np.ma.array(values, mask=hidden)
        for form in (masked, list(masked)):
            assert_only_the_bad_draw_fails(mcc.solve_networks(stack_of(**given | {field: form})), alone)
    with pytest.raises(mcc.InputError, match="NaN"):
        mcc.Network(np.ma.masked_equal([[1, -9999]], -9999), 1)
    h_pp, h_cp, h_cc = links(0, (2, 2, 2, 2), DRAWS)
    found = mcc.solve_batch(np.ma.masked_equal(h_pp, h_pp[BAD, 0, 0]), h_cp, h_cc, 1, 1, covariances=True)
    assert_only_the_bad_draw_fails(found, mcc.solve_batch(h_pp[GOOD], h_cp[GOOD], h_cc[GOOD], 1, 1))
    assert np.isnan(found.s1[BAD]).all()
    beam = np.ma.masked_equal([1, -9999], -9999)
    assert mcc.evaluate(mcc.Network([[1, 1]], 1), mcc.Precoding([beam])).status == "error"
