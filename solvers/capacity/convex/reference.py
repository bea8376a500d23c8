"""`clarabel` and `scs` on a small network: the ground truth."""

from itertools import pairwise

from mccbench.solvers.capacity.answers import DualAnswer
from mccbench.solvers.capacity.convex.ascent import certified_ascent
from mccbench.solvers.capacity.convex.backends import CLARABEL, SCS_FOR_NETWORKS
from mccbench.solvers.capacity.convex.game import terms
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.limits import CLARABEL_RECEIVE, SCS_RECEIVE
from mccbench.solvers.capacity.problem import Capacity
from mccbench.solvers.core.interface import Options, Unsupported

MOST_LIMITS = 40
MOST_COVARIANCES = 64


def clarabel(problem: Capacity, options: Options) -> DualAnswer:
    _check_network_size("clarabel", problem.layout, CLARABEL_RECEIVE)
    return certified_ascent(problem.normal_form(), CLARABEL, options)


def scs(problem: Capacity, options: Options) -> DualAnswer:
    _check_network_size("scs", problem.layout, SCS_RECEIVE)
    return certified_ascent(problem.normal_form(), SCS_FOR_NETWORKS, options)


def _check_network_size(name: str, layout: Layout, receive_limit: int) -> None:
    """About as much work as the largest channel that the solver takes."""
    modes = sum(layout.receive)
    bands = list(pairwise(sorted({0, *layout.reach})))
    rows = tuple(sum(min(stop - start, modes) for start, stop in bands if stop <= n) for n in layout.reach)
    entries = layout.tones * sum(term.stop_row**2 for term in terms(layout, rows))
    for what, count, most in (
        ("antennas per receiver", max(layout.receive), receive_limit),
        ("receive antennas in all", modes, 2 * receive_limit),
        ("protected antennas in all", sum(layout.protected), MOST_LIMITS),
        ("limits", layout.limits, MOST_LIMITS),
        ("users times tones", len(layout.receive) * layout.tones, MOST_COVARIANCES),
        ("entries in its log-det matrices", entries, 16 * receive_limit**2),
    ):
        if count > most:
            raise Unsupported(f"{name} takes networks with at most {most} {what}, not {count}: use newton or auto")
