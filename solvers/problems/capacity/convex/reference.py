"""What `clarabel` and `scs` share: the same conditioned program, for a channel or a small network."""

from itertools import pairwise

from mccbench.scenarios.channel import Channel
from mccbench.scenarios.network import Network
from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.interface import Answer, Marked, NetworkAnswer, Options, Unsupported, network_solver
from mccbench.solvers.problems.capacity.convex.ascent import certified_ascent
from mccbench.solvers.problems.capacity.convex.game import terms
from mccbench.solvers.problems.capacity.form.layout import Layout
from mccbench.solvers.problems.capacity.form.normal_form import NormalForm
from mccbench.solvers.problems.capacity.limits import check_size
from mccbench.solvers.problems.capacity.paper.search import certified_search

MOST_LIMITS = 40
MOST_COVARIANCES = 64


def takes_both(function: Marked) -> Marked:
    """Mark a solver that takes networks, and channels as they are."""
    vars(function)["takes_channels"] = True
    return network_solver(function)


def solve_reference(
    problem: Channel | Network, options: Options, backend: Backend, receive_limit: int
) -> Answer | NetworkAnswer:
    name = backend.name.lower()
    if isinstance(problem, Channel):
        check_size(name, problem.antennas, receive_limit)
        return certified_search(NormalForm.of(problem, options.model, options.mu), backend, options)
    _check_network_size(name, Layout.of_network(problem), receive_limit)
    return certified_ascent(NormalForm.of(problem), backend, options)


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
