"""One file of networks, with the options that say what is where in it."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import as_note, warning
from mccbench.scenarios.files.selecting.advice import Choice, UnsettledAxes, link_choices, with_evidence
from mccbench.scenarios.files.selecting.levels import like_powers, power_forms, refuse_ignored_noise
from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.names import (
    NAMES_OF_H,
    NAMES_OF_POWERS,
    NAMES_OF_PRECODERS,
    find_array,
    variables_of,
)
from mccbench.scenarios.files.selecting.network_links import (
    as_link,
    doubts_of_direction,
    doubts_of_real_pairs,
    read_users,
    trimmed,
)
from mccbench.scenarios.files.selecting.network_settings import Neighbours, Settings
from mccbench.scenarios.files.selecting.pairs import PAIRS, doubts_of_gains, hint_of_gains, read_pairs
from mccbench.scenarios.files.selecting.protected import protected_pairs
from mccbench.scenarios.files.selecting.readings import LINK, PRECODER, Reading, parse_names
from mccbench.scenarios.files.selecting.sources import Sources, files_named_in
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.network_fields import BUDGETS
from mccbench.scenarios.wording import counted

_NO_READING = ' No naming gives a network that can be solved: pick a part, as in --h "H(:,:,1:4)" or --h "H[:4]"'


class Purpose(NamedTuple):
    """What the networks are read for."""

    suits: Callable[[NetworkStack], bool] = lambda _: True  # only such readings are suggested
    may_lack_power: bool = False  # the error is then not raised, but kept in `missing_power`
    is_uplink: bool = False  # antennas are then called bs and ue, and the names rx and tx draw a warning


def keyword_of_links(options: Mapping[str, Any]) -> str:
    """Which of h, gains and amplitudes selects the links."""
    return next((name for name in PAIRS if options.get(name) is not None), "h")


class NetworkFile:
    """`selectors` pick the links, or the pairs'. `options` are the other keywords of `load_networks`."""

    def __init__(self, sources: Sources, selectors: list[str], options: Mapping[str, Any], purpose: Purpose) -> None:
        self._keyword = name = keyword_of_links(options)
        self.of_pairs = name in PAIRS
        selections = [sources.select(name, one) for one in selectors] or [find_array(name, NAMES_OF_H, sources.main)]
        self.sources, self.options, self.purpose = sources, options, purpose
        self._selectors = selectors
        self._is_in_main_file = sources.main is not None and not any(map(files_named_in, selectors))
        self.links = [
            Stored.of(name, selection, LINK, purpose.is_uplink and not self.of_pairs) for selection in selections
        ]
        self.beside = Neighbours(selections[0], sources.main or selections[0].document)
        self.missing_power: InputError | None = None
        self.axes, self._notes = options.get("axes"), []
        if self.axes is None and (not selectors or selections[0].name.lower() in NAMES_OF_H):
            self.axes = self.beside.text("axes")
            self._notes += self.beside.doubts_of_empty("axes")
        settings = Settings(sources, self.beside)
        self._transmitters = settings.constant("transmitters", options.get("transmitters"))
        self._notes += settings.notes
        sizes = np.empty(0) if self._transmitters is None else self._transmitters
        self._whole_sizes = [int(size) for size in sizes] if np.isfinite(sizes).all() else []

    @property
    def h_selector(self) -> str:
        """What picks all of h from the main file, if anything does."""
        selection = self.links[0].selection
        if self.of_pairs or len(self.links) > 1 or not self._is_in_main_file:
            return ""
        return selection.label.removeprefix(selection.document.path.name).removeprefix(":") or "H"

    def doubts_of_crowding(self, stack: NetworkStack) -> list[str]:
        """For precoders that had to be turned to suit a matrix whose own axes were left to the default."""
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
        settings = Settings(self.sources, self.beside)
        reading, notes = self._pairs() if self.of_pairs else self._users()
        keywords = self._keywords(reading, settings)
        self._complete_levels(keywords, settings)
        links = [as_link(link, reading.has_tones) for link in self._trimmed(reading)]
        return NetworkStack.of_users(links, **keywords), [*self.sources.notes, *notes, *self._notes, *settings.notes]

    def choices(self, stored: Stored | None = None) -> list[Choice]:
        """The plausible readings of the links, or of one of several users' selections."""
        suits = self._suits if len(self.links) == 1 else lambda _: True
        return link_choices(stored or self.links[0], self._whole_sizes, suits)

    def _users(self) -> tuple[Reading, list[str]]:
        users, notes = [], []
        for stored in self.links:
            is_one_users = len(self.links) > 1 and self.axes is None and stored.is_plain_matrix
            axes = "ue,bs" if is_one_users else self.axes
            try:
                reading, own_notes = read_users(stored, axes, self._whole_sizes)
            except UnsettledAxes as error:
                hint = hint_of_gains(stored, axes, self._whole_selector()) if len(self.links) == 1 else ""
                cause = f"{error.cause} {hint}." if hint else error.cause
                raise UnsettledAxes(cause, self._by_precoders(self.choices(stored)), _NO_READING) from None
            users += reading.users
            notes += own_notes + self._doubts(stored, axes, reading)
        if len(users) == 1 < users[0].shape[2] and "ue" in str(self.links[0].axes_or(self.axes)).lower():
            notes.append("ue counts the antennas of one user. An axis that counts users is named user")
        return reading._replace(users=users), notes

    def _doubts(self, stored: Stored, axes: str | None, reading: Reading) -> list[str]:
        """Those that only other people's files raise."""
        if self._is_as_we_wrote_it(stored, axes):
            return []
        return [
            *doubts_of_direction(stored, axes, reading),
            *doubts_of_real_pairs(stored, reading.names, reading),
            *doubts_of_gains(stored, axes, reading, self._whole_selector() if len(self.links) == 1 else ""),
        ]

    def _is_as_we_wrote_it(self, stored: Stored, axes: str | None) -> bool:
        """Whether it is the h of `save_networks` or of a suite's export, under the axes that the file records."""
        has = self.beside.named
        if not (has("transmitters") and has("weights") and (has("senders") or has("knows"))):
            return False
        recorded, stated = self.beside.text("axes"), stored.axes_or(axes)
        if recorded is None or stated is None:
            return bool(has("knows"))
        return parse_names(recorded, LINK) == parse_names(stated, LINK)

    def _whole_selector(self) -> str:
        """What picks the links, without any axes."""
        selection = self.links[0].selection
        if self._selectors:
            return self._selectors[0].rpartition("@")[0].strip() if selection.axes else self._selectors[0]
        path = selection.document.path
        return selection.label.removeprefix(path.name).removeprefix(":") or str(path)

    def _pairs(self) -> tuple[Reading, list[str]]:
        amplitudes, notes = read_pairs(self._keyword, self.links[0], self.axes)
        self._whole_sizes = [1] * amplitudes.shape[-1]
        return Reading(list(amplitudes.swapaxes(0, 1)[:, :, None, None]), ("draw", "user", "tx"), []), notes

    def _by_precoders(self, choices: list[Choice]) -> list[Choice]:
        with contextlib.suppress(InputError):  # the file need not have any
            precoders = find_array("precoders", NAMES_OF_PRECODERS, self.beside.document, or_only=False)
            return with_evidence(choices, Stored.of("precoders", precoders, PRECODER))
        return choices

    def _trimmed(self, reading: Reading) -> list[Any]:
        return trimmed(reading.users, self.beside.counts("rx_antennas"))

    def _keywords(self, reading: Reading, settings: Settings) -> dict[str, Any]:
        """Those of `NetworkStack`, with None for a power or noise that is neither given nor in the file."""
        given, sizes, transmitters = self.options.get, reading.sizes, self._whole_sizes
        draws = sizes.draws
        keywords = {
            "power": settings.levels("power", given("power"), len(transmitters) or 1, "transmitter", draws),
            "antenna_power": settings.levels(
                "antenna_power", given("antenna_power"), sizes.tx_antennas, "antenna", draws
            ),
            "total_power": settings.levels("total_power", given("total_power"), 1, "network", draws),
            "weights": settings.constant("weights", given("weights")),
            "protect": list(protected_pairs(given("protect"), given("protect_axes"), reading, transmitters, settings)),
            "noise": settings.levels("noise", given("noise"), sizes.users, "user", draws),
        }
        if self.of_pairs:
            return keywords | {"transmitters": transmitters, "senders": [[pair] for pair in range(sizes.users)]}
        stated = self._transmitters
        return keywords | {
            "transmitters": None if stated is None else [int(n) if n.is_integer() else n for n in stated.tolist()],
            "senders": settings.senders(given("senders"), transmitters, users=sizes.users),
        }

    def _suits(self, hollow: Reading) -> bool:
        """Whether the options and the file's other variables fit this reading."""
        try:
            keywords = self._keywords(hollow, Settings(self.sources, self.beside))
            keywords |= {name: 1.0 for name in ("power", "noise") if keywords[name] is None}
            shapes = [link.shape if hollow.has_tones else link[:, 0].shape for link in hollow.users]
            stack = NetworkStack.of_users([np.broadcast_to(0j, shape) for shape in shapes], **keywords)
            return self.purpose.suits(stack)
        except InputError:
            return False

    def _complete_levels(self, keywords: dict[str, Any], settings: Settings) -> None:
        document = self.beside.document
        variables = variables_of(document)
        if all(keywords[name] is None for name in BUDGETS):
            keywords["power"] = self._whole_sizes or 1.0  # in proportion to the transmitters' antennas
            candidates = [name for name in like_powers(variables) if not self.of_pairs or name not in NAMES_OF_POWERS]
            if self.of_pairs and not candidates:
                settings.notes.append("power: 1 for each transmitter by default")
            else:
                unused = [f". {note[0].upper()}{note[1:]}" for note in settings.notes if as_note(note).kind == "unused"]
                self.missing_power = InputError(
                    f"{document.path} has no transmit power. Give --power, --antenna-power or both: "
                    f"{power_forms(candidates)}. --total-power limits all transmitters together{''.join(unused)}"
                )
        if self.missing_power and not self.purpose.may_lack_power:
            raise self.missing_power
        if keywords["noise"] is None:
            refuse_ignored_noise(["noise"], settings.amounts, document, variables)
            keywords["noise"] = 1.0
            settings.notes.append("noise: 1 by default")
