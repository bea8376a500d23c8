"""A draw with its targets, the current point x = (q, λ), what follows from that, and the room to work in."""

import numpy as np

from mccbench.solvers.lanes.language import ComplexStack, FloatTable, Number, RealMatrix, Vector, record
from mccbench.solvers.lanes.linalg import SPARE_ROWS
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.workspaces import Cost
from mccbench.solvers.linear.shared.layout import Layout
from mccbench.solvers.linear.shared.workspace import Needs, needs_bytes, new_needs

LOWER, UPPER, LOAD, ITERATIONS, RATES = range(5)  # the columns of the results; each user has one for its rate
RIGHT_SIDES = 2  # of the prices' Newton system
TYPICAL_EVALUATIONS = 6, 40  # of the needs, with one limit and with several


@record
class Workspace:
    needs: Needs
    users: int
    limits: int  # the network's own; a form with a total has one more

    # What Python fills in and reads out, with the draws first. Rates are in nats.
    given_rates: FloatTable  # the targets, or the proportions
    points: FloatTable
    beams: ComplexStack  # 1, users, dimension
    results: FloatTable

    rates: Vector
    x: Vector
    iterations: Number

    # At x. Each user's target is `ratio` times its given rate; for the least power the ratio is 1.
    ratio: Number
    sinrs: Vector  # the targets γ
    system: RealMatrix  # the LU factors of I − γ·∂n/∂q, which with these beams links the users
    needed: Vector  # the uplink powers that would just meet the targets with these beams
    growth: Vector  # their derivative by the ratio
    signals: Vector  # the signal powers S that meet the targets in the downlink
    disturbances: Vector  # 1 + I
    loads: Vector  # of each limit, under those signals
    excess: Number  # the most by which some q_k exceeds γ_k n_k, as a share of it
    scale: Number  # the signals times this are the answer
    lower: Number  # for the best worst rate: the ratio that the answer achieves
    upper: Number  # and the bound on it

    # For a step in the prices.
    slacks: Vector  # the room that each limit is taken to have: the price's own multiplier
    start: Vector  # the prices before the step
    step: Vector
    curvature: RealMatrix  # by x
    responses: RealMatrix  # ∂q/∂λ, a row for each limit
    mixed: Vector
    hessian: RealMatrix  # by λ, and then the right sides


def new_workspace(memory: Memory, layout: Layout, capacity: int) -> Workspace:
    real, users, variables = memory.real, layout.users, layout.variables
    limits = layout.limits - int(layout.has_total)
    return Workspace(
        needs=new_needs(memory, layout, capacity),
        users=users,
        limits=limits,
        given_rates=np.zeros((capacity, users)),
        points=np.zeros((capacity, variables)),
        beams=np.zeros((capacity, 1, users, layout.dimension), np.complex128),
        results=np.zeros((capacity, RATES + users)),
        rates=real(users),
        x=real(variables),
        iterations=real(),
        ratio=real(),
        sinrs=real(users),
        system=real(users, users),
        needed=real(users),
        growth=real(users),
        signals=real(users),
        disturbances=real(users),
        loads=real(layout.limits),
        excess=real(),
        scale=real(),
        lower=real(),
        upper=real(),
        slacks=real(limits),
        start=real(limits),
        step=real(limits),
        curvature=real(variables, variables),
        responses=real(limits, users),
        mixed=real(users),
        hessian=real(limits + RIGHT_SIDES + SPARE_ROWS, limits),
    )


def cost_of(layout: Layout) -> Cost:
    working = needs_bytes(layout) + 16 * layout.variables**2
    stored = layout.link_bytes + 16 * layout.users * layout.dimension + 8 * (layout.terms + 3 * layout.variables)
    evaluations = TYPICAL_EVALUATIONS[layout.limits > 1]
    return Cost(working, stored, evaluations * (layout.multiplications + 100 * layout.variables))
