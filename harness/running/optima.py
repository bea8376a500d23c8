"""The optima that precodings are scored against, each of which a suite finds once for all its solvers.

They are stored as rows under a key of their own, `Job.optimum`. Where `auto` is in the suite they are copies of its
rows, and otherwise they come from tasks that are not timed.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.running.plan import Job, Plan
from mccbench.running.store import Store
from mccbench.running.task import OPTIMUM, Columns, Optimum
from mccbench.solvers.core.interface import Status

_NO_OPTIMUM = (Status.TIMEOUT, Status.ERROR, Status.UNSUPPORTED)


class _State(IntEnum):
    MISSING = 0
    UNDER_WAY = 1
    KNOWN = 2


class Optima:
    """What is known of the optima that some jobs need, and which are being searched."""

    def __init__(self, plan: Plan, needing: Iterable[Job], store: Store) -> None:
        self._store = store
        counts = {job.optimum: job.draws for job in sorted(needing, key=lambda job: job.draws)}
        self._rows = {key: np.empty(count, OPTIMUM) for key, count in counts.items()}
        self._states = {key: np.full(count, _State.MISSING, np.int8) for key, count in counts.items()}
        if not counts:
            return
        stored = store.read(["job", "draw", *OPTIMUM.fields]).to_pandas()
        positions = stored.groupby("job", observed=True).indices
        sources = [(key, key) for key in counts] + [(job.optimum, job.key) for job in plan.jobs if job.finds_optimum]
        for key, source in sources:
            if source in positions:
                rows = stored.iloc[positions[source]].drop_duplicates("draw", keep="last")
                self.learn(key, rows["draw"].to_numpy(), dict(rows), is_stored=source == key)

    def claim(self, key: str, draws: NDArray[np.intp]) -> NDArray[np.intp]:
        """The places of those draws whose optimum nobody knows or searches. The caller then has to."""
        places = self._places(key, draws, _State.MISSING)
        if len(places):
            self._states[key][draws[places]] = _State.UNDER_WAY
        return places

    def learn(
        self, key: str, draws: NDArray[np.intp], columns: Columns, is_final: bool = False, is_stored: bool = False
    ) -> None:
        """Take in the bounding solver's rows. A draw on which it failed is missing again, unless that `is_final`."""
        places = self._places(key, draws, _State.MISSING, _State.UNDER_WAY)
        if not len(places):
            return
        self._states[key][draws[places]] = _State.MISSING
        if not is_final:
            places = places[~np.isin(np.asarray(columns["status"], str)[places], _NO_OPTIMUM)]
        found: dict[str, Any] = {name: np.asarray(columns[name], OPTIMUM[name])[places] for name in OPTIMUM.fields}
        for name, values in found.items():
            self._rows[key][name][draws[places]] = values
        self._states[key][draws[places]] = _State.KNOWN
        if len(places) and not is_stored:
            self._store.add(found | {"job": key, "draw": draws[places], "bad_input": False}, len(places))

    def known(self, key: str, draws: NDArray[np.intp]) -> Optimum | None:
        """The optima of these draws, once all of them are there."""
        return self._rows[key][draws] if (self._states[key][draws] == _State.KNOWN).all() else None

    def _places(self, key: str, draws: NDArray[np.intp], *states: _State) -> NDArray[np.intp]:
        """Where the draws are that some job needs, and that are in one of these states."""
        of_key = self._states.get(key, np.empty(0, np.int8))
        needed = np.flatnonzero(draws < len(of_key))
        return needed[np.isin(of_key[draws[needed]], states)]
