"""Mehrotra's corrector, for a system with one limit and so no prices to move.

A step aims at (I + Δ)(Z + dZ) = μI, of which Newton's method drops the product Δ·dZ. Solving again, with the first
solution's product taken from the right sides, needs no new factorisation and saves about a quarter of the steps. Where
prices move, f's own curvature in them limits the steps, and it saves next to nothing.
"""

from mccbench.solvers.capacity.kernels.newton_system import System, place_of
from mccbench.solvers.capacity.kernels.workspace import Workspace, modes_of
from mccbench.solvers.lanes.language import RealMatrix, Vector, by_size, inlined, kernel
from mccbench.solvers.lanes.linalg import dot, fill, inner


@kernel
def subtract_products(space: Workspace, system: System) -> None:
    """The right sides have been through the forward substitution, so their change goes through it too."""
    size, border, change, outer_change = system.unknowns, system.border, system.change, system.outer_change
    fill(outer_change, 0.0)
    for tone in range(space.tones):
        block = system.blocks[tone]
        for user in range(space.users):
            _multiply_steps(space, system, tone, user, modes_of(space, user))
        _substitute_forward(block, size, change)
        for i in range(size):
            block[size + border, i] -= change[i]
        for row in range(border):
            outer_change[row] += dot(block[size + row], change, size)
    _substitute_forward(system.outer, border, outer_change)
    for row in range(border):
        system.outer[border, row] += outer_change[row]


@by_size
def _multiply_steps(space: Workspace, system: System, tone: int, user: int, n: int) -> None:
    """The lower triangle of the user's product, and all of it in the system's coordinates."""
    steps, dual_steps = system.steps[tone], system.dual_steps[tone]
    first, at = space.first_modes[user], system.first_unknowns[user]
    for a in range(n):
        for b in range(a + 1):
            i, j = first + a, first + b
            product = 0.5 * (inner(steps[i], dual_steps[j], 0, n) + inner(dual_steps[i], steps[j], 0, n))
            system.products[tone, i, b] = product
            system.change[at + place_of(b, a)] = product.real - product.imag
            system.change[at + place_of(a, b)] = product.real + product.imag


@inlined
def _substitute_forward(factor: RealMatrix, size: int, vector: Vector) -> None:
    """Replace x by L⁻¹x, for a factor from `factor_bordered`."""
    for i in range(size):
        vector[i] = (vector[i] - dot(factor[i], vector, i)) * factor[i, i]
