"""A group is all draws of one cell under one model. This is how a file holds it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.running.models import pose, problem_of
from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import NETWORK, Cell, digest
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import DEFAULT_PROBLEM

VARIABLE = "networks"  # MATLAB's struct array; NumPy has a key for each field and group, such as h_0
MATLAB_AXES = (3, 4, 1, 2, 0)  # from (draw, user, tone, rx, tx) to (rx, tx, user, tone, draw)


@dataclass(frozen=True)
class Group:
    cell: Cell
    model: str

    @property
    def id(self) -> str:
        """Equal for two groups exactly when they pose the same problems."""
        cell = self.cell.without_h_pc() if self.model == "cooperative" else self.cell  # which has no such link
        return digest([cell.channels_digest, self.model, cell.get("mu"), *cell.problem_settings.items()])

    @property
    def name(self) -> str:
        return f"{self.cell.sweep}/{self.cell.label}" + ("" if self.model == NETWORK else f" {self.model}")

    def problem(self) -> Problem:
        """With unit noise, as solvers get it. Where the senders differ by draw, every transmitter is one here."""
        cell = self.cell
        stack = drawing.unclustered(cell, 0, cell.draws)
        problem = pose(cell, self.model, stack)
        return problem.on(problem.stack.whitened())

    def arrays(self, matlab: bool) -> dict[str, NDArray[Any]]:
        """The network's fields, and then the problem's parameters."""
        problem = self.problem()
        keys = {parameter.keyword: parameter.key for parameter in problem.parameters}
        by_draw: dict[str, NDArray[Any]] = {keys.get(name, name): values for name, values in problem.per_draw.items()}
        if self.cell.get("cluster"):
            by_draw["knows"] = self._knows_by_draw()
        if matlab:
            by_draw = {name: np.moveaxis(values, 0, -1) for name, values in by_draw.items()}
        return arrays_of(problem.stack, matlab) | by_draw

    def _knows_by_draw(self) -> NDArray[np.bool_]:
        knows = np.zeros((self.cell.draws, self.cell.users, self.cell.tx_antennas), bool)
        for draws, stack in drawing.by_senders(self.cell, 0, self.cell.draws):
            assert isinstance(stack, NetworkStack)
            knows[draws] = stack.knows
        return knows


def distinct(groups: Iterable[Group]) -> list[Group]:
    """Of groups that pose the same problems, the one with the most draws.

    The capacity's come first, so that they keep their places in a file when a suite gains a problem.
    """
    found: dict[str, Group] = {}
    for group in groups:
        if group.cell.draws > found.setdefault(group.id, group).cell.draws:
            found[group.id] = group
    return sorted(found.values(), key=lambda group: problem_of(group.model).name != DEFAULT_PROBLEM)


def arrays_of(stack: NetworkStack, matlab: bool) -> dict[str, NDArray[Any]]:
    """The same fields with the same axes for every kind of network, so that one loop reads them all."""
    draws = len(stack)

    def unlimited_if_none(limits: NDArray[Any] | None, count: int) -> NDArray[Any]:
        return np.full((draws, count), np.inf) if limits is None else limits

    by_draw = {
        "h": _padded(list(stack.h), stack),
        "power": unlimited_if_none(stack.power, len(stack.transmitters)),
        "antenna_power": unlimited_if_none(stack.antenna_power, stack.tx_antennas),
        "g": _padded([g for g, _ in stack.protect], stack),
        "interference": np.array([limit for _, limit in stack.protect]).reshape(-1, draws).T,
    }
    if stack.total_power is not None:
        by_draw["total_power"] = stack.total_power
    if matlab:
        by_draw = {name: part.transpose(MATLAB_AXES if part.ndim == 5 else None) for name, part in by_draw.items()}
    shared = {name: np.array(getattr(stack, name)) for name in ("rx_antennas", "transmitters", "weights", "knows")}
    # MATLAB rounds all arithmetic on integers.
    return by_draw | {name: part.astype(float) if matlab and name != "knows" else part for name, part in shared.items()}


def _padded(links: list[Complex], stack: NetworkStack) -> Complex:
    """(draw, receiver, tone, rx, tx), with rows of zeros for the antennas that a receiver lacks."""
    rows = max((link.shape[-2] for link in links), default=0)
    joined = np.zeros((len(stack), len(links), stack.tones, rows, stack.tx_antennas), np.complex128)
    for receiver, link in enumerate(links):
        joined[:, receiver, :, : link.shape[-2]] = link if stack.has_tones else link[:, None]
    return joined
