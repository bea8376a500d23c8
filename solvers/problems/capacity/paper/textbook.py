"""What one would write unaided: golden-section search, Clarabel's defaults and no conditioning."""

from mccbench.scenarios.channel import Channel
from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.interface import Answer, Options
from mccbench.solvers.problems.capacity.form.normal_form import NormalForm
from mccbench.solvers.problems.capacity.limits import CLARABEL_RECEIVE, check_size
from mccbench.solvers.problems.capacity.paper.search import trusting_search


def textbook(channel: Channel, options: Options) -> Answer:
    check_size("textbook", channel.antennas, CLARABEL_RECEIVE)
    form = NormalForm.of(channel, options.model, options.mu)
    return trusting_search(form, Backend("CLARABEL", {"max_threads": 1}), options)
