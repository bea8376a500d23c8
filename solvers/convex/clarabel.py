"""The ground truth: Clarabel's interior-point method on the conditioned problem."""

from mccbench.scenarios.channel import Channel
from mccbench.solvers.convex.calling import Backend
from mccbench.solvers.convex.program import Program
from mccbench.solvers.convex.search import certified_search
from mccbench.solvers.interface import Answer, Options
from mccbench.solvers.judging.old_normal_form import NormalForm
from mccbench.solvers.limits import CLARABEL_RECEIVE, check_size

# Clarabel's own scaling undoes ours, and with its longest steps it stalls early at low SNR.
SETTINGS = {
    "equilibrate_enable": False,
    "max_step_fraction": 0.9,
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-12,
    "max_threads": 1,
}


def clarabel(channel: Channel, options: Options) -> Answer:
    check_size("clarabel", channel.antennas, CLARABEL_RECEIVE)
    form = NormalForm.of(channel)
    return certified_search(form, Program(form, options, Backend("CLARABEL", SETTINGS, True), conditioned=True), options)
