"""Moving draws between the arrays that Python reads and writes, and the workspace's lanes."""

from mccbench.solvers.capacity.kernels.workspace import (
    CONVERGED,
    ITERATIONS,
    LEVEL,
    LOWER,
    PRICES,
    UPPER,
    Workspace,
    add_by_limit,
    covariance,
    modes_of,
)
from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.lanes.language import (
    ComplexStack,
    Draws,
    Mask,
    abs2,
    all_lanes,
    conj,
    inlined,
    join,
    kernel,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import fill, reciprocal


@kernel
def load(space: Workspace, draws: Draws) -> Mask:
    """Bring these draws into the lanes, in the normal form. Returns all lanes."""
    _scale_to_budgets(space, draws)
    _load_links(space, draws)
    return all_lanes()


@inlined
def _scale_to_budgets(space: Workspace, draws: Draws) -> None:
    """An antenna is under one limit of each kind, and the tightest becomes 1."""
    n, kinds, limits, shares = space.antennas, len(space.row_limits), space.row_limits, space.shares
    for row in range(n):
        tightest = space.given_limits[draws, limits[0, row]]
        for kind in range(1, kinds):
            budget = space.given_limits[draws, limits[kind, row]]
            tightest = where(tightest == tightest, smaller(tightest, budget), tightest)  # keeps a NaN
        space.amplitudes[row] = sqrt(space.tones * tightest)
        for kind in range(kinds):
            budget = space.given_limits[draws, limits[kind, row]]
            shares[kind, row] = where(budget == tightest, 1.0, tightest / budget)
    for row in range(n, n + space.protected):
        shares[0, row] = where(space.given_limits[draws, limits[0, row]] > 0.0, 1.0, 0.0)


@inlined
def _load_links(space: Workspace, draws: Draws) -> None:
    """Scale the links, and find the limits that are in use: those on a row that somebody hears."""
    n, heard = space.antennas, space.heard
    fill(heard, 0.0)
    fill(space.row_energies, 0.0)
    for tone in range(space.tones):
        for mode in range(space.modes):
            for row in range(n):
                link = space.amplitudes[row] * space.given_links[draws, tone, mode, row]
                space.links[tone, mode, row] = link
                if mode < space.protected:
                    heard[row] += abs2(link)
                    heard[n + mode] += abs2(link)
                else:
                    space.row_energies[row] += abs2(link)
    for row in range(n):
        heard[row] += space.row_energies[row]
    add_by_limit(space, heard, space.in_use)
    for limit in range(len(space.in_use)):
        space.in_use[limit] = where(space.in_use[limit] > 0.0, 1.0, 0.0)


@kernel
def write_covariances(space: Workspace, draws: Draws, out: ComplexStack, first_tone: int) -> None:
    for tone in range(space.tones):
        for user in range(space.users):
            first, size = space.first_modes[user], modes_of(space, user)
            at = first - space.protected
            for i in range(size):
                for j in range(i + 1):
                    entry = covariance(space.roots[tone], first, size, i, j)
                    entry = entry if j < i else join(entry.real, 0.0)
                    out[draws, first_tone + tone, at + j, i] = conj(entry)
                    out[draws, first_tone + tone, at + i, j] = entry


@kernel
def write_results(space: Workspace, draws: Draws, with_covariances: int) -> None:
    to_bits = 1.0 / (space.tones * NAT)
    results = space.results
    results[draws, LOWER], results[draws, UPPER] = to_bits * space.lower, to_bits * space.upper
    results[draws, ITERATIONS], results[draws, LEVEL] = space.iterations, to_bits * space.level
    results[draws, CONVERGED] = space.has_converged
    if len(space.traces) > 1:
        for trace in range(len(space.traces)):
            results[draws, PRICES + trace] = space.steepest[trace] * reciprocal(space.level)
    else:
        for limit in range(len(space.prices)):
            results[draws, PRICES + limit] = space.in_use[limit] * space.prices[limit]
    if with_covariances:
        write_covariances(space, draws, space.covariances, 0)
