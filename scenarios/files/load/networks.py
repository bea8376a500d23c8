"""From files and options to a stack of networks."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.advice import (
    Suggestion,
    advice_on_links,
    advice_on_pairs,
    advice_on_protected,
    hint_of_gains,
    link_suggestions,
    with_evidence,
)
from mccbench.scenarios.files.amounts import like_powers, power_forms, refuse_ignored_noise
from mccbench.scenarios.files.axes import LINK, PRECODER, AxesError, Reading, StoredArrays, parse_names
from mccbench.scenarios.files.load.estimates import ESTIMATE_AXES, EstimateFinder, find_hardening
from mccbench.scenarios.files.load.keywords import KeywordFinder, SiblingVariables
from mccbench.scenarios.files.load.links import (
    PAIRS,
    as_link,
    protected_pairs,
    read_pairs,
    read_users,
    trimmed,
    warnings_of_direction,
    warnings_of_gains,
    warnings_of_real_pairs,
)
from mccbench.scenarios.files.load.several import (
    Origin,
    Paths,
    files_of,
    joined_networks,
    joined_notes,
    note_bad_draws,
    split_pattern,
    texts_of,
    warnings_of_known_links,
)
from mccbench.scenarios.files.notes import as_note, issue_warnings, option, warning, warning_of_empty
from mccbench.scenarios.files.sources import (
    NAMES_OF_H,
    NAMES_OF_POWERS,
    NAMES_OF_PRECODERS,
    PathLike,
    Sources,
    files_named_in,
    find_array,
    key_of,
    variables_of,
)
from mccbench.scenarios.files.tree import Array, is_numeric
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.network_fields import BUDGETS, ByUser
from mccbench.scenarios.wording import counted

_STATES_ARE_TONES = "Under hardening, name the axis of the fading states tone"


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
    protect: str | Iterable[str | tuple[Any, Any] | tuple[Any, Any, Any]] | None = None,
    protect_axes: str | None = None,
    noise: ArrayLike | None = None,
    folder: PathLike | None = None,
    gains: PathLike | None = None,
    amplitudes: PathLike | None = None,
    total_power: ArrayLike | None = None,
    uplink: bool = False,
    error: ArrayLike | PathLike | None = None,
    error_covariance: ArrayLike | PathLike | None = None,
    noise_covariance: ArrayLike | Sequence[Any] | PathLike | None = None,
    hardening: bool | str | None = None,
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
    protect:  pairs (g, limit) or texts "G=0.1", where g is a selector or a matrix; `protect_axes` names g's axes.
              An estimated g has its error's variance too: (g, limit, variance), or "G=0.1,error=0.01"
    folder:   where relative paths start

    The other keywords are those of `Network`. Each also takes a text ("10dB", "1,2,7"; for senders "0,1;1") or a
    selector, and defaults to the variable of its name beside h. The stack's `notes` say how the files were read.
    Only a file of `save_networks` gives its variable `error` unasked.
    """
    options = dict(locals())  # every keyword, so that the signature is their only list
    stack, _ = NetworkFiles(path, options, folder, IntendedProblem(is_uplink=uplink)).read()
    issue_warnings(stack.notes)
    return stack


def holds_networks(path: str) -> bool | None:
    """Whether a file's names are a network's or a cognitive radio channel's. None if they are neither."""
    with Sources(files_of(path)[0], None, ()) as sources:
        keys = {variable.key for variable in variables_of(sources.main)} if sources.main else set()
    if "hpp" in keys:
        return False
    return True if "h" in keys and keys & {"power", "antennapower", "totalpower", "axes"} else None


class IntendedProblem(NamedTuple):
    """What the loader must know of the problem that the networks are read for."""

    suits: Callable[[NetworkStack], bool] = lambda _: True  # only such readings are suggested
    may_lack_power: bool = False  # the error is then not raised, but kept in `missing_power`
    is_uplink: bool = False  # antennas are then called bs and ue, and the names rx and tx draw a warning


class NetworkFiles:
    """The files whose draws make one stack. `options` are keywords of `load_networks`."""

    def __init__(
        self,
        path: Paths,
        options: Mapping[str, Any],
        folder: PathLike | None = None,
        purpose: IntendedProblem | None = None,
    ) -> None:
        self._folder, self._purpose = None if folder is None else os.fspath(folder), purpose or IntendedProblem()
        self._options = dict(options)
        self.missing_power: InputError | None = None
        name = keyword_of_links(options)
        self.of_gains = name in PAIRS  # or of their amplitudes
        rivals = [
            key for key in ("h", "transmitters", "senders", *PAIRS) if key != name and options.get(key) is not None
        ]
        if self.of_gains and rivals:
            raise InputError(
                f"{option(rivals[0])} does not go with {option(name)}, where each user has its own transmitter"
            )
        if isinstance(protect := options.get("protect"), Iterator):  # each file and each trial goes through it
            self._options["protect"] = list(protect)
        selectors = texts_of(name, options.get(name))
        self.paths: list[str | None] = [*files_of(path, folder)] or [None]
        self._selectors = [selectors] * len(self.paths)
        if path is None and not selectors:
            raise InputError("no h given: name a file of channels")
        if path is None and len(selectors) == 1 and (pattern := split_pattern(selectors[0], folder)):
            files, part = pattern
            self.paths, self._selectors = [*files], [[file + part] for file in files]

    @property
    def _finds_errors_itself(self) -> bool:
        return self._options.get("error") is None and self._options.get("error_covariance") is None

    @contextlib.contextmanager
    def opened(self, place: int = 0) -> Iterator[NetworkFile]:
        """Open one of the files, by default the first."""
        with Sources(self.paths[place], self._folder, self._selectors[place]) as sources:
            yield NetworkFile(sources, self._selectors[place], self._options, self._purpose)

    def read(self) -> tuple[NetworkStack, Origin]:
        """Read and join all the files. Warnings stay among the stack's notes."""
        stacks, notes = [], []
        for place in range(len(self.paths)):
            with self.opened(place) as file:
                stack, file_notes = file.read()
            self.missing_power = self.missing_power or file.missing_power
            stacks.append(stack)
            notes.append(file_notes)
        origin = Origin(self.paths, list(map(len, stacks)))
        whole = joined_networks(origin.names, stacks)
        empty = [name for name in ("h", "protect_axes") if _is_empty(self._options.get(name))]
        all_notes = [
            *map(warning_of_empty, empty),
            *joined_notes(origin.names, notes),
            *(warnings_of_known_links(origin.names, stacks) if self._finds_errors_itself else []),
            *note_bad_draws(whole, "network"),
        ]
        return whole.with_notes(all_notes), origin


def _stack_of(links: list[Array], keywords: Mapping[str, Any]) -> NetworkStack:
    """A stack refuses NaN in an array that all its draws share. In a file of one draw, that is the draw's own."""
    twice = {
        name: _twice(keywords[name])
        for name, axes in ESTIMATE_AXES.items()
        if len(links[0]) == 1 and _has_nan_in_its_draw(keywords.get(name), len(axes))
    }
    if not twice:
        return NetworkStack.of_users(links, **keywords)
    return NetworkStack.of_users(_twice(ByUser(links)), **{**keywords, **twice})[:1]


def _has_nan_in_its_draw(value: Any, axes: int) -> bool:
    if isinstance(value, ByUser):
        return any(_has_nan_in_its_draw(own, axes - 1) for own in value)
    return is_numeric(value) and value.ndim == axes and not np.isfinite(value).all()


def _twice(value: Any) -> Any:
    return ByUser(map(_twice, value)) if isinstance(value, ByUser) else np.repeat(value, 2, axis=0)


def _is_empty(value: object) -> bool:
    return isinstance(value, str | list | tuple) and not value


def keyword_of_links(options: Mapping[str, Any]) -> str:
    """Which of h, gains and amplitudes selects the links."""
    return next((name for name in PAIRS if options.get(name) is not None), "h")


class NetworkFile:
    """One open file of networks. `selectors` pick the links, and `options` are keywords of `load_networks`."""

    def __init__(
        self, sources: Sources, selectors: list[str], options: Mapping[str, Any], purpose: IntendedProblem
    ) -> None:
        name = keyword_of_links(options)
        self.of_pairs = name in PAIRS
        selections = [sources.select(name, selector) for selector in selectors] or [
            find_array(name, NAMES_OF_H, sources.main)
        ]
        self.sources, self.options, self.purpose = sources, options, purpose
        self._selectors = selectors
        self._is_in_main_file = sources.main is not None and not any(map(files_named_in, selectors))
        self.links = [
            StoredArrays.of(name, selection, LINK, purpose.is_uplink and not self.of_pairs) for selection in selections
        ]
        self.siblings = SiblingVariables(selections[0], sources.main or selections[0].document)
        self.missing_power: InputError | None = None
        self.axes, self._notes = options.get("axes"), []
        if self.axes is None and (not selectors or selections[0].name.lower() in NAMES_OF_H):
            self.axes = self.siblings.text("axes")
            self._notes += self.siblings.warnings_of_empty("axes")
        finder = KeywordFinder(sources, self.siblings)
        self._stated_transmitters = finder.constant("transmitters", options.get("transmitters"))
        self._hardening = find_hardening(options.get("hardening"), finder)
        self._notes += finder.notes
        sizes = np.empty(0) if self._stated_transmitters is None else self._stated_transmitters
        self._transmitter_sizes = [int(size) for size in sizes] if np.isfinite(sizes).all() else []

    @property
    def h_selector(self) -> str:
        """What picks all of h from the main file, if anything does."""
        selection = self.links[0].selection
        if self.of_pairs or len(self.links) > 1 or not self._is_in_main_file:
            return ""
        return selection.expression or "H"

    def warnings_of_crowding(self, stack: NetworkStack) -> list[str]:
        """Warn of more users than antennas in a matrix without stated axes, which precoders were turned to suit."""
        is_default = self.axes is None and len(self.links) == 1 and not self.links[0].selection.axes
        if not is_default or stack.users <= stack.tx_antennas:
            return []
        turned, kept = self.links[0].spelled("tx", "user"), self.links[0].spelled("user", "tx")
        return [
            warning(
                f"{self.links[0]} is read as {stack.users} users and {counted(stack.tx_antennas, 'antenna')}. "
                f"If its users are its columns, give --axes {turned}; --axes {kept} keeps this reading"
            )
        ]

    def read(self) -> tuple[NetworkStack, list[str]]:
        """The networks, and notes on how they were read."""
        finder = KeywordFinder(self.sources, self.siblings)
        try:
            reading, notes = self._pairs() if self.of_pairs else self._users()
            keywords = self._keywords(reading, finder)
        except AxesError as error:
            raise self._with_advice(error) from None
        reading = reading._replace(users=trimmed(reading.users, self.siblings.counts("rx_antennas")))
        estimates = EstimateFinder(finder, reading, self.links[0].selection)
        keywords |= estimates.keywords(self.options)
        self._complete_levels(keywords, finder, estimates.taken)
        if self._hardening and not reading.has_tones and not self._is_as_we_wrote_it(self.links[0], self.axes):
            notes.append(warning(f"h has no axis of tones, so each draw is a single state. {_STATES_ARE_TONES}"))
        stack = _stack_of([as_link(link, reading.has_tones) for link in reading.users], keywords)
        return stack, [*self.sources.notes, *notes, *self._notes, *finder.notes]

    def suggestions(self, stored: StoredArrays | None = None) -> list[Suggestion]:
        """The plausible readings of the links, or of one of several users' selections."""
        suits = self._suits if len(self.links) == 1 else lambda _: True
        return link_suggestions(stored or self.links[0], self._transmitter_sizes, suits)

    def _with_advice(self, error: AxesError) -> InputError:
        """Add to a reader's error what to try, which depends on the other options and variables."""
        if error.links is not None:
            return advice_on_protected(error, error.links)
        if self.of_pairs:
            return advice_on_pairs(error)
        suggestions = self.suggestions(error.stored)
        with contextlib.suppress(InputError):  # the file need not have any precoders
            precoders = find_array("precoders", NAMES_OF_PRECODERS, self.siblings.document, or_only=False)
            suggestions = with_evidence(suggestions, StoredArrays.of("precoders", precoders, PRECODER))
        hint = hint_of_gains(error.stored, self.axes, self._selector_without_axes()) if len(self.links) == 1 else ""
        return advice_on_links(error, suggestions, _STATES_ARE_TONES if self._hardening else hint)

    def _users(self) -> tuple[Reading, list[str]]:
        users, notes = [], []
        for stored in self.links:
            is_one_users = len(self.links) > 1 and self.axes is None and stored.is_plain_matrix
            axes = "ue,bs" if is_one_users else self.axes
            reading, link_notes = read_users(stored, axes, self._transmitter_sizes)
            users += reading.users
            notes += link_notes + self._warnings(stored, axes, reading)
        if len(users) == 1 < users[0].shape[2] and "ue" in str(self.links[0].axes_or(self.axes)).lower():
            notes.append("ue counts the antennas of one user. An axis that counts users is named user")
        return reading._replace(users=users), notes

    def _warnings(self, stored: StoredArrays, axes: str | None, reading: Reading) -> list[str]:
        """Warn of other people's conventions, unless the file is one that we wrote."""
        if self._is_as_we_wrote_it(stored, axes):
            return []
        return [
            *warnings_of_direction(stored, axes, reading),
            *warnings_of_real_pairs(stored, reading.names, reading),
            *warnings_of_gains(stored, axes, reading, self._selector_without_axes() if len(self.links) == 1 else ""),
        ]

    def _is_as_we_wrote_it(self, stored: StoredArrays, axes: str | None) -> bool:
        """Whether it is the h of `save_networks` or of a suite's export, under the axes that the file records."""
        has = self.siblings.named
        if not (has("transmitters") and has("weights") and (has("senders") or has("knows"))):
            return False
        recorded, stated = self.siblings.text("axes"), stored.axes_or(axes)
        if recorded is None or stated is None:
            return bool(has("knows"))
        return parse_names(recorded, LINK) == parse_names(stated, LINK)

    def _selector_without_axes(self) -> str:
        """What picks the links, without any axes."""
        selection = self.links[0].selection
        if self._selectors:
            return self._selectors[0].rpartition("@")[0].strip() if selection.axes else self._selectors[0]
        return selection.expression or str(selection.document.path)

    def _pairs(self) -> tuple[Reading, list[str]]:
        amplitudes, notes = read_pairs(self.links[0], self.axes)
        self._transmitter_sizes = [1] * amplitudes.shape[-1]
        return Reading(list(amplitudes.swapaxes(0, 1)[:, :, None, None]), ("draw", "user", "tx"), []), notes

    def _keywords(self, reading: Reading, finder: KeywordFinder) -> dict[str, Any]:
        """Find the keywords of `NetworkStack`, with None for a power or noise that is neither given nor in the file."""
        options, sizes, transmitters = self.options, reading.sizes, self._transmitter_sizes

        def levels(name: str, count: int, noun: str) -> dict[str, Any]:
            return {name: finder.levels(name, options.get(name), count, noun, sizes.draws)}

        keywords = {
            **levels("power", len(transmitters) or 1, "transmitter"),
            **levels("antenna_power", sizes.tx_antennas, "antenna"),
            **levels("total_power", 1, "network"),
            "weights": finder.constant("weights", options.get("weights")),
            "protect": list(
                protected_pairs(options.get("protect"), options.get("protect_axes"), reading, transmitters, finder)
            ),
            "noise": None,
            "hardening": self._hardening,
        }
        if options.get("noise") is not None or options.get("noise_covariance") is None:
            keywords |= levels("noise", sizes.users, "user")
        if self.of_pairs:
            return keywords | {"transmitters": transmitters, "senders": [[pair] for pair in range(sizes.users)]}
        stated = self._stated_transmitters
        return keywords | {
            "transmitters": None if stated is None else [int(n) if n.is_integer() else n for n in stated.tolist()],
            "senders": finder.senders(options.get("senders"), transmitters, users=sizes.users),
        }

    def _suits(self, reading: Reading) -> bool:
        """Whether the options and the file's other variables fit this reading."""
        if self._hardening and not reading.has_tones:
            return False
        try:
            keywords = self._keywords(reading, KeywordFinder(self.sources, self.siblings))
            keywords |= {name: 1.0 for name in ("power", "noise") if keywords[name] is None}
            shapes = [link.shape if reading.has_tones else link[:, 0].shape for link in reading.users]
            stack = NetworkStack.of_users([np.broadcast_to(0j, shape) for shape in shapes], **keywords)
            return self.purpose.suits(stack)
        except InputError:
            return False

    def _complete_levels(self, keywords: dict[str, Any], finder: KeywordFinder, taken: set[str]) -> None:
        """Fill in a power and a noise that are stated nowhere, or refuse the file if no default is safe.

        The variables whose names are `taken` mean something else.
        """
        document = self.siblings.document
        variables = [variable for variable in variables_of(document) if variable.key not in map(key_of, taken)]
        if all(keywords[name] is None for name in BUDGETS):
            keywords["power"] = self._transmitter_sizes or 1.0  # in proportion to the transmitters' antennas
            candidates = [name for name in like_powers(variables) if not self.of_pairs or name not in NAMES_OF_POWERS]
            if self.of_pairs and not candidates:
                finder.notes.append("power: 1 for each transmitter by default")
            else:
                unused = [f". {note[0].upper()}{note[1:]}" for note in finder.notes if as_note(note).kind == "unused"]
                uplink = ". On an uplink, --user-power gives each user's budget" if self.purpose.is_uplink else ""
                self.missing_power = InputError(
                    f"{document.path} has no transmit power. Give --power, --antenna-power or both: "
                    f"{power_forms(candidates)}. --total-power limits all transmitters together{uplink}"
                    + "".join(unused)
                )
        if self.missing_power and not self.purpose.may_lack_power:
            raise self.missing_power
        if keywords["noise"] is None and "noise_covariance" in keywords:
            keywords["noise"] = 1.0
        elif keywords["noise"] is None:
            refuse_ignored_noise(["noise"], finder.amounts, document, variables)
            keywords["noise"] = 1.0
            finder.notes.append("noise: 1 by default")
