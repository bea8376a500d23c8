"""Precoders that were made elsewhere, standing in for a solver."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mccbench.running.exchange.groups import Group
from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.core.scoring.precoding import Precoding

SUFFIXES = (".mat", ".npz", ".h5", ".hdf5")


def names_a_file(spec: str) -> bool:
    return spec.lower().endswith(SUFFIXES)


@dataclass(frozen=True, eq=False)
class Entered:
    """Some draws of one group: precoders[k] is (draws, [tones,] tx, streams), and orders is (draws, users)."""

    precoders: list[Complex]
    coding: str
    orders: NDArray[np.intp]

    def part(self, some: slice | NDArray[np.intp]) -> Entered:
        return Entered([each[some] for each in self.precoders], self.coding, self.orders[some])

    def precoding(self, draw: int) -> Precoding:
        return Precoding([each[draw] for each in self.precoders], coding=self.coding, order=self.orders[draw])

    def digest(self) -> str:
        content = hashlib.sha256(f"{self.coding} {[each.shape for each in self.precoders]}".encode())
        for part in (*self.precoders, self.orders):
            content.update(part.tobytes())
        return content.hexdigest()


@dataclass(frozen=True)
class PrecoderFile:
    path: Path
    label: str | None = field(compare=False)
    by_id: dict[str, Entered] = field(repr=False, compare=False)
    notes: list[str] = field(compare=False)

    def of(self, cell: Cell, model: str) -> Entered | None:
        return self.by_id.get(Group(cell, model).id)
