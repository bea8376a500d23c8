"""The check of a proof: it accepts the search's, and no damage makes it give a bound that is false."""

import numpy as np
import pytest
from linear_support import hard_linear_networks, signals_and_interference
from support import gaussian

import mccbench as mcc
from mccbench.solvers.core.solution import NoAnswer
from mccbench.solvers.linear import forest
from mccbench.solvers.linear.form import LinearForm
from mccbench.solvers.linear.sum_rate import proof as checking
from mccbench.solvers.linear.sum_rate.method import auto
from mccbench.solvers.linear.sum_rate.proof import InterferenceProof, first_box, proved_bounds

OPTIONS = mcc.Options(tol=1e-6)
PROBLEM = mcc.LinearSumRate(mcc.Network(gaussian(np.random.default_rng(3), 4, 4), antenna_power=2.5))


@pytest.fixture(scope="module")
def answer():
    return auto.answer(PROBLEM, OPTIONS, True)


def judged(answer, problem=PROBLEM, **changes):
    return problem.judge(answer._replace(**changes), OPTIONS, fast=False, policies=True).solution(0, problem.users)


def bound_of(proof):
    return proved_bounds(LinearForm.of(PROBLEM.stack), PROBLEM.stack.weights, [proof])[0]


def changed(proof, name, where, value):
    part = getattr(proof, name).copy()
    part[where] = value
    return proof._replace(**{name: part})


def without_last_split(proof):
    return InterferenceProof(proof.parents[:-1], *(part[:-2] for part in proof[1:]))


WEAKENED = {
    "a split is missing": without_last_split,
    "a box is split twice and another never": lambda proof: changed(proof, "parents", -1, proof.parents[-2]),
    "a last box has no point": lambda proof: changed(proof, "points", -1, 0),
    "a last box has the first one's point": lambda proof: changed(proof, "points", -1, proof.points[0]),
    "the prices are halved": lambda proof: changed(proof, "points", np.s_[:, 4:], proof.points[:, 4:] / 2),
    "the first box loses its low end": lambda proof: changed(proof, "low", 0, proof.high[0] / 2),
    "the first box loses its high end": lambda proof: changed(proof, "high", 0, 1e-3),
    "the halves leave a gap": lambda proof: changed(proof, "cuts", 0, [0, proof.high[0, proof.users[0]]]),
    "the cuts are of other users": lambda proof: proof._replace(users=(proof.users + 1) % 4),
}
MALFORMED = {
    "half a split": (lambda proof: InterferenceProof(proof.parents, *(part[:-1] for part in proof[1:])), "do not fit"),
    "no first box": (lambda proof: InterferenceProof(*(part[:0] for part in proof)), "do not fit"),
    "a box is its own parent": (lambda proof: changed(proof, "parents", 1, 3), "no tree"),
    "a parent before the first box": (lambda proof: changed(proof, "parents", 1, -1), "no tree"),
    "a negative power": (lambda proof: changed(proof, "points", (5, 0), -1), "negative"),
    "a point with NaN": (lambda proof: changed(proof, "points", (5, 0), np.nan), "not finite"),
    "a cut at NaN": (lambda proof: changed(proof, "cuts", 0, np.nan), "not finite"),
    "a range without an end": (lambda proof: changed(proof, "high", 0, np.inf), "not finite"),
    "a cut of nobody": (lambda proof: changed(proof, "users", 0, 4), "not there"),
}


def test_the_judge_accepts_the_proof_and_nothing_without_it(answer):
    solution = judged(answer)
    assert solution.status == "optimal" and solution.iterations == len(answer.proofs[0].points) > 20
    assert solution.value < solution.bound == bound_of(answer.proofs[0])
    assert judged(answer, proofs={}).status == "feasible"


@pytest.mark.parametrize("damage", WEAKENED)
def test_a_weakened_proof_leaves_the_gap_open(answer, damage):
    solution = judged(answer, proofs={0: WEAKENED[damage](answer.proofs[0])})
    assert solution.status == "feasible" and solution.bound > solution.value * (1 + 1e-6)


@pytest.mark.parametrize("damage", MALFORMED)
def test_a_malformed_proof_is_an_error(answer, damage):
    spoil, reason = MALFORMED[damage]
    with pytest.raises(NoAnswer, match=reason):
        bound_of(spoil(answer.proofs[0]))
    solution = judged(answer, proofs={0: spoil(answer.proofs[0])})
    assert solution.status == "error" and reason in solution.message and np.isnan(solution.value)


def test_a_proof_holds_only_for_its_network_and_a_precoding_only_for_its_rate(answer):
    stronger = mcc.LinearSumRate(mcc.Network(PROBLEM.network.h, antenna_power=2.6))
    assert judged(answer, stronger).bound >= mcc.solve(stronger).value
    weaker = mcc.Precoding([0.999 * precoder for precoder in answer.precoding.precoders])
    assert judged(answer, precoding=weaker).status == "feasible"


def test_a_proof_over_powers_is_refused_where_beams_can_turn(answer):
    pairs = mcc.LinearSumRate(mcc.Network.from_gains(np.eye(4) + 0.1))
    solution = judged(answer, proofs=auto.answer(pairs, OPTIONS, True).proofs)
    assert solution.status == "error" and "kind" in solution.message


def test_no_random_damage_gives_a_bound_below_the_optimum(answer):
    rng, proof, optimum = np.random.default_rng(0), answer.proofs[0], judged(answer).value
    for _ in range(100):
        name = rng.choice(["points", "low", "high", "cuts"])
        part = getattr(proof, name)
        is_hit = rng.random(part.shape) < rng.choice([0.01, 0.2, 1])
        factors = np.exp(rng.normal(size=part.shape) * rng.choice([1e-4, 0.1, 30]))
        assert bound_of(proof._replace(**{name: np.where(is_hit, part * factors, part)})) >= optimum


def test_a_long_proof_is_checked_in_parts(answer, monkeypatch):
    whole = bound_of(answer.proofs[0])
    monkeypatch.setattr(checking, "CHECKED_BYTES", 7 * LinearForm.of(PROBLEM.stack).layout.link_bytes)
    assert bound_of(answer.proofs[0]) == pytest.approx(whole, rel=1e-14)
    assert bound_of(without_last_split(answer.proofs[0])) > whole


@pytest.mark.parametrize("seed", range(12))
def test_the_first_box_holds_the_most_that_a_user_can_hear(seed):
    """The most that user k hears of message j is the capacity of the link from j's senders to k alone."""
    stack = hard_linear_networks(seed, 1, most_users=3)
    network, first = stack[0], first_box(LinearForm.of(stack))
    for listener, sender in np.ndindex(network.users, network.users):
        alone = network.changed(
            h=(network.h[listener],),
            senders=(network.senders[sender],),
            weights=np.ones(1),
            noise=network.noise[[listener]],
        )
        beams = mcc.solve(alone).policy.precoders[0]
        heard = signals_and_interference(alone, beams)[0][0]
        assert heard <= (first.signal if listener == sender else first.interference)[0, listener] * (1 + 1e-9) + 1e-20


def stacks_with_proofs():
    rng = np.random.default_rng(1)
    gains = rng.exponential(size=(6, 10, 10)) * (3 + 100 * np.eye(10))
    yield mcc.NetworkStack(gaussian(rng, 6, 4, 4), antenna_power=2.5)
    yield mcc.NetworkStack.from_gains(gains[:, :5, :5], 1, total_power=[9, 2, 9, 2, 2, 9])  # it binds in some draws
    yield mcc.NetworkStack.from_gains(gains)


@pytest.mark.parametrize("joined_numbers", [1, 3000, forest.JOINED_NUMBERS])
@pytest.mark.parametrize("stack", list(stacks_with_proofs()), ids=["beams", "few pairs", "more pairs"])
def test_proofs_are_checked_together_and_damage_costs_only_its_own_draw(stack, joined_numbers, monkeypatch):
    monkeypatch.setattr(forest, "JOINED_NUMBERS", joined_numbers)
    problem = mcc.LinearSumRate(stack)
    answer = auto.answer(problem, OPTIONS, True)
    proofs = dict(answer.proofs)
    proofs[1] = changed(proofs[1], "parents", 0, 1)
    proofs[2] = proofs[0]
    proofs[4] = changed(proofs[4], "low", 0, np.nan)
    found = problem.judge(answer._replace(proofs=proofs), OPTIONS, fast=False, policies=True)
    assert found.status.tolist() == ["optimal", "error", "feasible", "optimal", "error", "optimal"]
    assert "no tree" in found.message[1] and "best known" in found.message[2] and "not finite" in found.message[4]
    for draw in (0, 3, 5):
        assert found.bound[draw] == pytest.approx(mcc.solve(mcc.LinearSumRate(stack[draw])).bound, rel=1e-14)


def test_only_a_search_is_said_to_end_at_a_box(answer):
    assert ", at box 9; the bound is" in mcc.solve(PROBLEM, max_iterations=9).message
    message = judged(answer, proofs={}, why_open=np.array(["no search"], object)).message
    assert "best known" in message and "the bound is the capacity" in message and "box" not in message
