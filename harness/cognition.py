"""What cognition gains: the rates of the ways in which a cognitive radio can share the primary's band."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mccbench.api import solve, solve_networks
from mccbench.region import favouring, trace_boundary, trace_region
from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.channel import SENDERS, Channel, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.matrices import log2_det
from mccbench.solvers.core.registry import problem_named
from mccbench.solvers.core.solution import Solution

ASSUMPTIONS = {
    "cooperative": "both transmitters know both messages, which no cognitive radio can beat",
    "overlay": "the cognitive transmitter knows the primary's message in advance, relays it, and cancels it for its "
    "own receiver by dirty-paper coding",
    "linear overlay": "the same knowledge with linear precoding, so that the cognitive receiver hears the primary's "
    "message as noise, also through h_pc where that is given",
    "no cognition": "each radio knows only its own message and hears the other as noise, and the two choose their "
    "powers and beams together",
    "underlay": "the primary water-fills as if alone, and hears the cognitive radio as noise; that radio keeps under "
    "a limit on the interference power, and hears the primary as noise where h_pc is given",
    "interweave": "the two take turns, each alone and at its own power, with perfect sensing",
}
_MODELS = {"cooperative": "cooperative", "overlay": "cognitive"}
# With one-antenna receivers, whose best linear rates can be proved: the transmitters that know each message.
LINEAR_SCHEMES = {"linear overlay": SENDERS["cognitive"], "no cognition": ((0,), (1,))}
LIMITS_FOR_A_MEAN = 16
TIGHTEST_LIMIT = 1e-2  # over the noise: it costs the primary at most 0.015 bit


class Pairs(NamedTuple):
    """A pair of rates for each channel, and whether the solves behind it were certified."""

    rate_p: Real
    rate_c: Real
    certified: NDArray[np.bool_]


def rate_pairs(channel: Channel, points: int = 25) -> pd.DataFrame:
    """Each scheme's rate pairs, by rising R_p. Columns: scheme, rate_p, rate_c, mu, interference, status.

    `interference` is underlay's limit over the primary's noise. Overlay's optimum is known from the best sum rate
    on. Before that it has `feasible` pairs, which it reaches but may surpass. The linear schemes are there for
    one-antenna receivers, and time sharing joins their pairs.
    """
    stack = ChannelStack.of(channel.whitened())
    tables = {scheme: trace_region(channel, model, points) for scheme, model in _MODELS.items()}
    linear = {scheme: _linear_boundary(networks[0], scheme, points) for scheme, networks in _linear(stack).items()}
    tables |= linear
    tables["underlay"] = _swept(stack, points)
    # Overlay can do whatever the weaker schemes do, and be free of h_pc.
    clean = tables["underlay"] if channel.h_pc is None else _swept(replace(stack, h_pc=None), points)
    reached = pd.concat([clean, _relaying(channel.whitened(), points), *linear.values()])
    tables["overlay"] = pd.concat([_hull(reached, tables["overlay"].iloc[0]), tables["overlay"]])
    turns = _interweave(stack)
    status = Status.OPTIMAL if turns.certified[0] else Status.INACCURATE
    ends = {"rate_p": [0, turns.rate_p[0]], "rate_c": [turns.rate_c[0], 0], "status": str(status)}
    tables["interweave"] = pd.DataFrame(ends)
    joined = pd.concat([table.assign(scheme=scheme) for scheme, table in tables.items()], ignore_index=True)
    return joined[["scheme", "rate_p", "rate_c", "mu", "interference", "status"]]


def best_sum_rates(stack: ChannelStack) -> pd.DataFrame:
    """A row for each channel: the primary's rate `alone`, each scheme's best R_p + R_c, and `certified`."""
    stack = stack.whitened()
    turns = _interweave(stack)
    underlay = [pairs for _, pairs in _underlay(stack, LIMITS_FOR_A_MEAN)]
    best = {scheme: solve_networks(stack.network(model)) for scheme, model in _MODELS.items()}
    best |= {scheme: solve_networks(problem_named("linear")(networks)) for scheme, networks in _linear(stack).items()}
    certified = [turns.certified, *(pairs.certified for pairs in underlay)]
    certified += [result.status == Status.OPTIMAL for result in best.values()]
    return pd.DataFrame(
        {
            "alone": turns.rate_p,
            **{scheme: result.sum_rate for scheme, result in best.items()},
            "underlay": np.max([pairs.rate_p + pairs.rate_c for pairs in underlay], axis=0),
            "interweave": np.maximum(turns.rate_p, turns.rate_c),
            "certified": np.all(certified, axis=0),
        }
    )


def _linear(stack: ChannelStack) -> dict[str, NetworkStack]:
    """The networks of the linear schemes, or none if a receiver has several antennas."""
    if max(stack.antennas.n_pr, stack.antennas.n_cr) > 1:
        return {}
    return {scheme: replace(stack.network("cognitive"), senders=senders) for scheme, senders in LINEAR_SCHEMES.items()}


def _linear_boundary(network: Network, scheme: str, points: int) -> pd.DataFrame:
    def best_at(mu: float) -> Solution:
        return solve(problem_named("linear")(favouring(network, mu)))

    pairs = trace_boundary(best_at, [math.inf, 0], points, scheme, "auto")
    # Here `feasible` marks only overlay's start, so a search that ended open shows as a failure.
    return pairs.replace({"status": {str(Status.FEASIBLE): str(Status.NOT_CONVERGED)}})


def _one_link(h: Complex, power: Real, *protect: tuple[Complex, Real]) -> tuple[Real, Complex, NDArray[np.bool_]]:
    """The capacity, the precoder that achieves it, and whether it is certified."""
    pairs = [(g, limit[:, None]) for g, limit in protect]
    best = solve_networks(NetworkStack.of_users([h], power=power[:, None], protect=pairs), policies=True)
    if best.policy is None or np.isnan(best.sum_rate).any():
        raise InputError("the gains of cognition need a link's capacity, and auto gave no answer")
    return best.policy.rates[:, 0], best.policy.precoders[0], best.status == Status.OPTIMAL


def _interweave(stack: ChannelStack) -> Pairs:
    """Each radio's rate with the band to itself."""
    (rate_p, _, good_p), (rate_c, _, good_c) = _one_link(stack.h_pp, stack.p_p), _one_link(stack.h_cc, stack.p_c)
    return Pairs(rate_p, rate_c, good_p & good_c)


def _underlay(stack: ChannelStack, count: int) -> Iterator[tuple[Real, Pairs]]:
    """The rates under `count` interference limits, from one that is just slack down to a null."""
    _, primary, certified = _one_link(stack.h_pp, stack.p_p)
    h_cc = stack.h_cc if stack.h_pc is None else _against(stack.h_pc @ primary, stack.h_cc)
    unlimited = stack.h_cp @ _one_link(h_cc, stack.p_c)[1]
    slack = np.maximum((np.abs(unlimited) ** 2).sum(axis=(1, 2)), 1e-12)
    for limit in (*np.geomspace(slack, TIGHTEST_LIMIT * np.minimum(slack, 1), count - 1), 0 * slack):
        rate_c, cognitive, good = _one_link(h_cc, stack.p_c, (stack.h_cp, limit))
        rate_p = log2_det(_against(stack.h_cp @ cognitive, stack.h_pp @ primary))
        yield limit, Pairs(rate_p, rate_c, certified & good)


def _relaying(channel: Channel, count: int) -> pd.DataFrame:
    """Overlay pairs on the way from the best sum rate's Q_c to the best for R_c alone. The power left over relays."""
    n_pt, n_ct = channel.antennas[:2]
    shared = solve(channel, model="cognitive").policy.precoder_c[n_pt:]
    selfish = _one_link(channel.h_cc[None], np.array([channel.p_c]))[1][0]
    part = np.linspace(0, 1, count)[:, None, None]
    cognitive = np.concatenate([np.sqrt(1 - part) * shared, np.sqrt(part) * selfish], axis=2)
    left_over = np.maximum(channel.p_c - (np.abs(cognitive) ** 2).sum(axis=(1, 2)), 0)
    h = _against(channel.h_cp @ cognitive, np.hstack([channel.h_pp, channel.h_cp]))
    power = np.column_stack([np.full(count, channel.p_p), left_over])
    best = solve_networks(NetworkStack.of_users([h], power=power, transmitters=(n_pt, n_ct)))
    return pd.DataFrame({"rate_p": best.sum_rate, "rate_c": log2_det(channel.h_cc @ cognitive)})


def _against(interference: Complex, signal: Complex) -> Complex:
    """(I + X·X†)^(−1/2)·signal, up to a rotation, where X is the interference."""
    directions, strengths, _ = np.linalg.svd(interference)
    spread = np.ones(directions.shape[:2])
    spread[:, : strengths.shape[1]] = np.hypot(1, strengths)
    return np.asarray(directions.conj().swapaxes(1, 2) @ signal / spread[:, :, None])


def _swept(stack: ChannelStack, count: int) -> pd.DataFrame:
    """Underlay's rate pairs on a stack of one channel, with a row for each interference limit."""
    rows = [
        (limit[0], rate_p[0], rate_c[0], str(Status.OPTIMAL if certified[0] else Status.INACCURATE))
        for limit, (rate_p, rate_c, certified) in _underlay(stack, count)
    ]
    return pd.DataFrame(rows, columns=["interference", "rate_p", "rate_c", "status"])


def _hull(pairs: pd.DataFrame, best: "pd.Series[float]") -> pd.DataFrame:
    """What time sharing makes of the pairs before the best sum rate."""
    before = pairs[(pairs["rate_p"] < best["rate_p"]) & (pairs["rate_c"] > best["rate_c"])]
    top = (0.0, max(pairs["rate_c"].max(), best["rate_c"]))
    hull: list[complex] = []
    for pair in [top, *sorted(before[["rate_p", "rate_c"]].to_numpy().tolist()), (best["rate_p"], best["rate_c"])]:
        point = complex(*pair)
        while len(hull) > 1 and ((hull[-1] - hull[-2]).conjugate() * (point - hull[-1])).imag >= 0:
            hull.pop()
        hull.append(point)
    return pd.DataFrame({"rate_p": np.real(hull[:-1]), "rate_c": np.imag(hull[:-1]), "status": str(Status.FEASIBLE)})
