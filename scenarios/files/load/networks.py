"""From files and options to a stack of networks."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.load.common import note_bad_draws, text_of
from mccbench.scenarios.files.load.network_file import NetworkFile, Purpose, keyword_of_links
from mccbench.scenarios.files.load.several import Origin, Paths, files_of, joined_networks, joined_notes, split_pattern
from mccbench.scenarios.files.notes import issue_warnings, option, warning_of_empty
from mccbench.scenarios.files.selecting.names import variables_of
from mccbench.scenarios.files.selecting.pairs import PAIRS
from mccbench.scenarios.files.selecting.sources import PathLike, Sources
from mccbench.scenarios.network import NetworkStack


def load_networks(
    path: Paths = None,
    *,
    h: PathLike | Sequence[PathLike] | None = None,
    axes: str | None = None,
    power: ArrayLike | None = None,
    transmitters: str | Sequence[int] | None = None,
    senders: str | Sequence[Iterable[int]] | None = None,
    weights: ArrayLike | None = None,
    antenna_power: ArrayLike | None = None,
    protect: str | Iterable[str | tuple[Any, Any]] | None = None,
    protect_axes: str | None = None,
    noise: ArrayLike | None = None,
    folder: PathLike | None = None,
    gains: PathLike | None = None,
    amplitudes: PathLike | None = None,
    total_power: ArrayLike | None = None,
    uplink: bool = False,
) -> NetworkStack:
    """Read networks from MATLAB, Octave, NumPy, HDF5, JSON, TOML or CSV files.

    path:     a file; or a list of files, or a pattern such as "run_*.mat", whose draws follow each other
    h:        a selector such as "H", "conj(run.H)" or "other.npz:H[:10]", or a list of them, whose users are joined
    gains:    instead of h, a selector of power gains (receiver, transmitter), as for `NetworkStack.from_gains`
    amplitudes: the same for pairs whose links are amplitudes, which may be complex
    axes:     draw, user, tone, rx, tx or complex for each axis, as in "rx,tx,user,draw". A name given twice merges
              those axes, one left out has length 1, and a cell's index is the first. Only a plain matrix needs none.
              bs, the station's antennas, is the same as tx, and ue, a user's antennas, is the same as rx.
    uplink:   whether the users are to send. Advice then says bs and ue, and rx or tx draws a warning
    protect:  pairs (g, limit) or texts "G=0.1", where g is a selector or a matrix; `protect_axes` names g's axes
    folder:   where relative paths start

    The other keywords are those of `Network`. Each also takes a text ("10dB", "1,2,7"; for senders "0,1;1") or a
    selector, and defaults to the variable of its name beside h. The stack's `notes` say how the files were read.
    """
    options: dict[str, object] = {
        "h": h,
        "gains": gains,
        "amplitudes": amplitudes,
        "axes": axes,
        "protect": protect,
        "protect_axes": protect_axes,
    }
    options |= {"power": power, "antenna_power": antenna_power, "total_power": total_power, "noise": noise}
    options |= {"transmitters": transmitters, "senders": senders, "weights": weights}
    stack, _ = NetworkFiles(path, options, folder, Purpose(is_uplink=uplink)).read()
    issue_warnings(stack.notes)
    return stack


def holds_networks(path: str) -> bool | None:
    """Whether a file's names are a network's or a cognitive radio channel's. None if they are neither."""
    with Sources(files_of(path)[0], None, ()) as sources:
        keys = {variable.key for variable in variables_of(sources.main)} if sources.main else set()
    return (
        False
        if "hpp" in keys
        else True
        if "h" in keys and keys & {"power", "antennapower", "totalpower", "axes"}
        else None
    )


class NetworkFiles:
    """The files whose draws make one stack. `options` are keywords of `load_networks`."""

    def __init__(
        self, path: Paths, options: Mapping[str, Any], folder: PathLike | None = None, purpose: Purpose | None = None
    ) -> None:
        self._folder, self._purpose = None if folder is None else os.fspath(folder), purpose or Purpose()
        self._options = dict(options)
        self.missing_power: InputError | None = None
        name = keyword_of_links(options)
        self.of_gains = name in PAIRS  # or of their amplitudes
        for other in ("h", "transmitters", "senders", *PAIRS) if self.of_gains else ():
            if other != name and options.get(other) is not None:
                raise InputError(
                    f"{option(other)} does not go with {option(name)}, where each user has its own transmitter"
                )
        if isinstance(protect := options.get("protect"), Iterator):  # each file and each trial goes through it
            self._options["protect"] = list(protect)
        given = options.get(name)
        listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
        selectors = [text_of(name, one) for one in listed]
        self.paths: list[str | None] = [*files_of(path, folder)] or [None]
        self._selectors = [selectors] * len(self.paths)
        if path is None and not selectors:
            raise InputError("no h given: name a file of channels")
        if path is None and len(selectors) == 1 and (found := split_pattern(selectors[0], folder)):
            files, part = found
            self.paths, self._selectors = [*files], [[file + part] for file in files]

    @contextlib.contextmanager
    def opened(self, place: int = 0) -> Iterator[NetworkFile]:
        with Sources(self.paths[place], self._folder, self._selectors[place]) as sources:
            yield NetworkFile(sources, self._selectors[place], self._options, self._purpose)

    def read(self) -> tuple[NetworkStack, Origin]:
        stacks, notes = [], []
        for place in range(len(self.paths)):
            with self.opened(place) as file:
                stack, own_notes = file.read()
            self.missing_power = self.missing_power or file.missing_power
            stacks.append(stack)
            notes.append(own_notes)
        origin = Origin(self.paths, list(map(len, stacks)))
        whole = joined_networks(origin.names, stacks)
        empty = [name for name in ("h", "protect_axes") if _is_empty(self._options.get(name))]
        said = [*map(warning_of_empty, empty), *joined_notes(origin.names, notes), *note_bad_draws(whole, "network")]
        return whole.with_notes(said), origin


def _is_empty(value: object) -> bool:
    return isinstance(value, str | list | tuple) and not value
