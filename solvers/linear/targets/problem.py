"""What the two problems with rate targets share: their answer, the networks that they take, and their solvers."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import Achieved, achieved_by
from mccbench.solvers.core.solution import BatchSolution, NoAnswer
from mccbench.solvers.core.solver import COMPILED, CVXPY, CVXPY_TOL, NUMPY, Role, Solver
from mccbench.solvers.linear.shared.form import LinearForm, outside_the_form
from mccbench.solvers.linear.shared.layout import Layout
from mccbench.solvers.precoders.table import LINEAR_BASELINES

MOST_MULTIPLICATIONS = 2e9  # for one evaluation of the needs, which then takes about a second
MOST_BYTES = 2**27  # of one draw's links in the form; the solver and the judge hold several copies


def _reference(name: str, summary: str) -> Solver:
    home = f"linear.targets.cones:{name}"
    return Solver(name, home, Role.REFERENCE, CVXPY, summary, "one cone program", tol=CVXPY_TOL)


_SOLVERS = (
    Solver(
        "auto",
        "linear.targets.newton:newton",
        Role.EXACT,
        COMPILED,
        "Newton's method on the dual uplink",
        "one Newton step in the prices",
    ),
    Solver(
        "fixed_point",
        "linear.targets.fixed_point:fixed_point",
        Role.EXACT,
        NUMPY,
        "the classic iteration on the uplink powers, for one budget",
        "one update of every uplink power",
    ),
    _reference("clarabel", "the cone program"),
    _reference("scs", "a first-order reference"),
)


class TargetAnswer(NamedTuple):
    """Beams, and the point x = (q, λ) that bounds what any could do. Each array has the draws first.

    For the least power, x ends with the price of the total power. Where that is 0, x is meant to refute the targets.
    """

    points: Real
    precoders: Complex  # (draws, antennas, users)
    iterations: NDArray[Any]
    converged: NDArray[np.bool_]
    failure: str = ""  # what stopped the solver early

    @property
    def if_open(self) -> NDArray[np.str_]:
        """The status of a draw whose bounds do not meet."""
        return np.where(self.converged, Status.INACCURATE, Status.NOT_CONVERGED)

    def explain(self, found: BatchSolution) -> None:
        """Name the failure wherever it left a draw open."""
        if self.failure:
            for draw in np.flatnonzero(~found.proved):
                found.message[draw] = f"{self.failure}; {found.message[draw]}"


class TargetProblem(Problem):
    codings = ("linear",)
    counts_total_power: ClassVar[bool]
    solvers = (*_SOLVERS, *LINEAR_BASELINES)

    @property
    @abstractmethod
    def asked(self) -> Real:
        """(draws, users) in bits: the targets, or the rates that a worst rate of 1 stands for."""

    @property
    def asked_nats(self) -> Real:
        return NAT * self.asked

    @property
    def layout(self) -> Layout:
        return Layout.of(self.network, self.counts_total_power)

    def form(self) -> LinearForm:
        with np.errstate(all="ignore"):
            return LinearForm.of(self.stack, self.counts_total_power)

    def refusal(self) -> str:
        if reason := outside_the_form(self.network):
            return f"{self.title} is solved for one-antenna users on one tone, but {reason}"
        layout, advice = self.layout, "use fewer users or limits, or fewer senders for each user"
        if layout.multiplications > MOST_MULTIPLICATIONS:
            needed = f"{layout.multiplications:.1e}"
            return (
                f"{self.title} takes at most {MOST_MULTIPLICATIONS:.0e} multiplications a step, not {needed}: {advice}"
            )
        if layout.link_bytes > MOST_BYTES:
            needed = f"{layout.link_bytes >> 20:,}"
            return f"{self.title} takes at most {MOST_BYTES >> 20} MB of links for a draw, not {needed}: {advice}"
        return ""

    def worst_ratio(self, rates: Real) -> Real:
        """(draws,): the least of the users' rates over what is asked for them. Infinite where nothing is asked."""
        asked = self.asked
        with np.errstate(all="ignore"):
            return np.asarray(np.where(asked > 0, rates / asked, np.inf).min(axis=1))

    def sent_by(self, answer: object) -> tuple[TargetAnswer, Achieved]:
        """An answer's beams are scored on the network as it was given, like anybody's precoding."""
        if not isinstance(answer, TargetAnswer):
            raise NoAnswer.of_type(answer)
        precoders = answer.precoders[:, None] if self.stack.has_tones else answer.precoders
        return answer, achieved_by(Precoding([precoders[..., [user]] for user in range(self.users)]), self.stack)

    def prices_per_unit(self, prices: Real) -> Real:
        """From the objective's gain for doubling each limit, to first order, to its gain for a unit more."""
        limits = self.limits
        with np.errstate(all="ignore"):
            return np.where(limits > 0, prices[:, : limits.shape[1]] / limits, np.inf)
