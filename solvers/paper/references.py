"""The cvxpy solvers of a channel: each is a search over α, around a conic solver."""

from mccbench.solvers.capacity.convex.backends import CLARABEL, SCS
from mccbench.solvers.capacity.limits import CLARABEL_RECEIVE, SCS_RECEIVE, check_size
from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.interface import Options
from mccbench.solvers.paper.answer import Answer
from mccbench.solvers.paper.problem import ChannelCapacity
from mccbench.solvers.paper.search import certified_search, trusting_search


def clarabel(problem: ChannelCapacity, options: Options) -> Answer:
    """The ground truth: an interior-point method on the conditioned problem."""
    check_size("clarabel", problem.channel.antennas, CLARABEL_RECEIVE)
    return certified_search(problem.normal_form(), CLARABEL, options)


def scs(problem: ChannelCapacity, options: Options) -> Answer:
    """A second reference: a first-order method on the conditioned problem."""
    check_size("scs", problem.channel.antennas, SCS_RECEIVE)
    return certified_search(problem.normal_form(), SCS, options)


def textbook(problem: ChannelCapacity, options: Options) -> Answer:
    """What one would write unaided: golden-section search, Clarabel's defaults and no conditioning."""
    check_size("textbook", problem.channel.antennas, CLARABEL_RECEIVE)
    return trusting_search(problem.normal_form(), Backend("CLARABEL", {"max_threads": 1}), options)
