"""Suites: what a TOML file may say, and finding one by name or path.

Each key is declared once, as a field of `Sweep` or `Suite`, with its type and its `Key`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model, field_validator
from pydantic_core import ErrorDetails

from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files import read_toml
from mccbench.scenarios.network_fields import transmitters_in
from mccbench.scenarios.wording import brief

BUILT_IN_FOLDER = Path(__file__).parent / "built_in"

Item = TypeVar("Item")
OneOrMore = Annotated[
    list[Item],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    Field(min_length=1),
]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Count = Annotated[int, Field(ge=1)]
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]
Correlation = Annotated[float, Field(ge=-1, le=1)]
Size = Annotated[int, Field(ge=1, le=10**6)]
Users = Annotated[int, Field(ge=1, le=10**4)]
Limit = Annotated[  # −∞ dB is a null
    float,
    Field(le=300, allow_inf_nan=True),
    BeforeValidator(lambda value: -math.inf if value == "null" else value),
]
OneOrMoreLists = Annotated[
    list[Annotated[list[Item], Field(min_length=1)]],
    BeforeValidator(lambda value: [value] if isinstance(value, list) and value and not _nested(value) else value),
    Field(min_length=1),
]


def _nested(values: list[object]) -> bool:
    return isinstance(values[0], list)


class ProblemKey(NamedTuple):
    """A key that some problem adds. Its value is a number, or a list with a number for each user."""

    name: str
    in_db: bool = False
    is_relative: bool = False  # only the ratios between users count, so a flat list is one value and no sweep

    @property
    def annotation(self) -> Any:
        number: Any = Decibels if self.in_db else float
        return (OneOrMoreLists[number] if self.is_relative else OneOrMore[number | list[number]]) | None


@dataclass(frozen=True)
class Key:
    """What a sweep's key is, beside its type. Each field of `Sweep` carries one, and `KEYS` lists them."""

    title: str = ""  # in reports. The keys that have one are those that a sweep crosses into cells.
    default: Any = None  # a cell leaves it out, so that writing it, or adding a key, changes no name and no draw
    kind: Literal["channel", "network", None] = None  # the only kind of sweep that takes it
    source: Literal["random", "given", None] = None  # whether it is only for random draws, or describes given ones
    needs: tuple[str, ...] = ()  # with random draws, one of these keys must be there too
    instead: str = ""  # what the other kind of sweep has in its place
    is_list: bool = False  # one value is a list, which a cell holds as "2:1"
    is_count: bool = False  # it reads "4 users", and not "users 4"
    shapes: bool = False  # it changes more of a problem than the sizes of its gains and limits
    seeds: bool = False  # it seeds a network's links; cells that differ in other keys share their fading
    for_solver: bool = False  # it changes no draw
    null: str = ""  # how its value "null", which is −∞ dB, reads
    switch: tuple[str, str] | None = None  # how false and true read


def _key(title: str = "", default: Any = None, **facts: Any) -> Any:
    """A field that is None unless the suite writes it."""
    field: Any = Field(None)
    field.metadata.append(Key(title, default, **facts))
    return field


_channel_key, _network_key = partial(_key, kind="channel"), partial(_key, kind="network")
_given_channel_key, _given_network_key = partial(_channel_key, source="given"), partial(_network_key, source="given")
_random_network_key = partial(_network_key, source="random")


class _TomlTable(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class SolverEntry(_TomlTable):
    solver: Name
    label: Name | None = None
    options: dict[str, Any] = {}
    problems: OneOrMore[str] | None = None  # by default all of the sweep's
    trusts_estimate: bool = False  # it gets the estimates without their errors

    @property
    def name(self) -> str:
        return self.label or self.solver


Solvers = OneOrMore[
    Annotated[SolverEntry, BeforeValidator(lambda value: {"solver": value} if isinstance(value, str) else value)]
]


class _Shared(_TomlTable):
    """Keys that a suite sets for all sweeps, and that a sweep may set for itself."""

    draws: Annotated[int, Field(ge=1, le=10**9)] | None = None
    reference_draws: Annotated[int, Field(ge=0)] | None = None
    trace_draws: Annotated[int, Field(ge=0, le=1000)] | None = None
    models: OneOrMore[str] | None = None
    problems: OneOrMore[str] | None = None
    solvers: Solvers | None = None
    batch: bool | None = None
    mu: OneOrMore[float] | None = _channel_key("Weight μ", 1.0, shapes=True, for_solver=True, instead="weights")
    tol: OneOrMore[float] | None = _key("Tolerance", for_solver=True)


class Sweep(_Shared):
    """A [[sweep]] table. Scenarios are named by their keys in the order of these fields, so that order stays."""

    name: Name | None = None

    fading: OneOrMore[str] | None = _key("Fading", "rayleigh", seeds=True)
    antennas: OneOrMoreLists[Count] | None = _channel_key(
        "Antennas", shapes=True, instead="tx_antennas and rx_antennas"
    )
    # `users` or `pairs`, or `h` or `gains` below, makes it a sweep of networks.
    pairs: OneOrMore[Users] | None = _random_network_key("Pairs", is_count=True, shapes=True, seeds=True)
    users: OneOrMore[Users] | None = _network_key("Users", is_count=True, shapes=True)
    tx_antennas: OneOrMore[Size] | None = _random_network_key(
        "Transmit antennas", is_count=True, shapes=True, seeds=True
    )
    rx_antennas: OneOrMore[Size] | None = _random_network_key(
        "Antennas per user", is_count=True, shapes=True, seeds=True
    )

    snr_db: OneOrMore[Decibels] | None = _key("SNR (dB)")
    power_ratio_db: OneOrMore[Decibels] | None = _channel_key("Power ratio (dB)", 0.0)
    gain_pp_db: OneOrMore[Decibels] | None = _channel_key("Primary gain (dB)", 0.0)
    gain_cp_db: OneOrMore[Decibels] | None = _channel_key("Cross gain (dB)", 0.0)
    gain_cc_db: OneOrMore[Decibels] | None = _channel_key("Cognitive gain (dB)", 0.0)
    gain_pc_db: OneOrMore[Decibels] | None = _channel_key("Primary-to-cognitive gain (dB)")

    # A network's transmitters, and whose messages each one knows.
    per_antenna: OneOrMore[bool] | None = _network_key(
        "Antenna limits", False, shapes=True, switch=("no antenna limits", "antenna limits")
    )
    transmitters: OneOrMoreLists[Size] | None = _network_key("Transmitters", is_list=True, shapes=True)
    chain: OneOrMore[bool] | None = _network_key("Chain", False, shapes=True, switch=("no chain", "chain"))
    cells: OneOrMore[Users] | None = _random_network_key("Cells", 1, is_count=True, shapes=True)
    cross_gain_db: OneOrMore[Limit] | None = _random_network_key(
        "Gain between cells (dB)", 0.0, needs=("cells", "pairs"), null="isolated cells"
    )
    cluster: OneOrMore[Size] | None = _network_key("Stations per user", is_count=True, shapes=True)
    # Each user's transmitters, or a table of who serves whom; for random networks, also several.
    senders: Any = _network_key("Senders", shapes=True)

    # Its users, protected receivers and tones.
    weights: OneOrMoreLists[Annotated[float, Field(ge=0)]] | None = _network_key("Weights", is_list=True, shapes=True)
    weight_ratio: OneOrMore[Annotated[float, Field(gt=0)]] | None = _network_key("Weight ratio", 1.0, shapes=True)
    user_loss_db: OneOrMoreLists[Decibels] | None = _network_key("Users' losses (dB)", is_list=True)
    loss_spread_db: OneOrMore[Decibels] | None = _network_key("Loss spread (dB)", 0.0)
    silent: OneOrMore[Annotated[int, Field(ge=0)]] | None = _network_key("Silent users", 0, is_count=True)
    protected: OneOrMore[Annotated[int, Field(ge=0, le=10**4)]] | None = _random_network_key(
        "Protected receivers", 0, needs=("interference_db",), is_count=True, shapes=True
    )
    protected_antennas: OneOrMore[Size] | None = _random_network_key(
        "Antennas per protected receiver", 1, needs=("interference_db",), is_count=True, shapes=True
    )
    interference_db: OneOrMore[Limit] | None = _network_key("Interference limit (dB)", null="no interference")
    tones: OneOrMore[Size] | None = _random_network_key("Tones", 1, is_count=True, shapes=True)
    taps: OneOrMore[Annotated[int, Field(ge=1, le=1024)]] | None = _random_network_key(
        "Taps", 4, needs=("tones",), is_count=True, seeds=True
    )
    tap_decay_db: OneOrMore[Annotated[float, Field(ge=0, le=300)]] | None = _random_network_key(
        "Tap decay (dB)", 0.0, needs=("tones",)
    )

    # What is known of its links, and who sends.
    csi_error_db: OneOrMore[Annotated[Limit, Field(le=0)]] | None = _random_network_key(
        "Estimation error (dB)", shapes=True, null="no error"
    )
    error_rank: OneOrMore[Size] | None = _random_network_key("Rank of the error", needs=("csi_error_db",), shapes=True)
    pilots: OneOrMore[Users] | None = _random_network_key("Pilots", needs=("csi_error_db",), is_count=True, shapes=True)
    hardening: OneOrMore[bool] | None = _network_key(
        "Hardening", False, shapes=True, switch=("users know their channels", "hardening rate")
    )
    uplink: OneOrMore[bool] | None = _network_key("Uplink", False, shapes=True, switch=("downlink", "uplink"))

    # The links of either kind.
    path_loss_db: OneOrMore[Decibels] | None = _key("Path loss (dB)", 0.0)
    same_links: OneOrMore[bool] | None = _key("Same links", False, switch=("independent links", "same links"))
    k_factor: OneOrMore[Annotated[float, Field(ge=0)]] | None = _key("K-factor")
    spacing: OneOrMore[Annotated[float, Field(gt=0)]] | None = _key("Spacing (wavelengths)", 0.5)
    arrival_deg: OneOrMore[float] | None = _key("Arrival (degrees)")
    departure_deg: OneOrMore[float] | None = _key("Departure (degrees)")
    correlation: OneOrMore[Correlation] | None = _key("Correlation")

    # Given channels instead of fading: the arguments of `load_channels`, or matrices written out.
    file: str | list[str] | None = None
    axes: str | None = None
    h_pp: Any = _given_channel_key()
    h_cp: Any = _given_channel_key()
    h_cc: Any = _given_channel_key()
    h_pc: Any = _given_channel_key()
    p_p: Any = _given_channel_key()
    p_c: Any = _given_channel_key()
    noise_p: Any = _given_channel_key()
    noise_c: Any = _given_channel_key()
    draw_axis: str | None = _given_channel_key()

    # Given networks: the arguments of `load_networks`.
    h: Any = _given_network_key()
    gains: Any = _given_network_key()
    amplitudes: Any = _given_network_key()
    power: Any = _given_network_key()
    antenna_power: Any = _given_network_key()
    total_power: Any = _given_network_key()
    protect: Any = _given_network_key()
    protect_axes: str | None = _given_network_key()
    noise: Any = _given_network_key()
    error: Any = _given_network_key()
    error_covariance: Any = _given_network_key()
    noise_covariance: Any = _given_network_key()

    # One node's correlation: a number or a matrix, which is checked against its antennas when the cells are made.
    correlation_pt: Any = _channel_key()
    correlation_ct: Any = _channel_key()
    correlation_pr: Any = _channel_key()
    correlation_cr: Any = _channel_key()
    correlation_tx: Any = _network_key()
    correlation_rx: Any = _network_key()

    cognition: bool | None = _channel_key()  # whether the report shows what cognition gains

    @field_validator("antennas")
    @classmethod
    def _four_counts(cls, shapes: list[list[int]]) -> list[list[int]]:
        if any(len(counts) != 4 for counts in shapes):
            raise ValueError
        return shapes

    @field_validator("transmitters", mode="before")
    @classmethod
    def _short_forms(cls, value: object) -> object:
        """Spell out a short form such as "100x4", or a list of those to cross."""
        if isinstance(value, list):
            return [cls._short_forms(part) for part in value]
        return (isinstance(value, str) and transmitters_in(value)) or value

    def written(self, *keys: str) -> dict[str, Any]:
        """Those of the keys that the sweep sets, with their values."""
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    def first_written(self, *keys: str) -> str | None:
        return next(iter(self.written(*keys)), None)


# The keys that a suite shares with its sweeps come last in a scenario's name.
KEYS: dict[str, Key] = {
    name: fact
    for name in sorted(Sweep.model_fields, key=lambda name: name in _Shared.model_fields)
    for fact in Sweep.model_fields[name].metadata
    if isinstance(fact, Key)
}
CROSSED_KEYS = {name: key for name, key in KEYS.items() if key.title}
DEFAULTS = {name: key.default for name, key in CROSSED_KEYS.items()}


def keys_with(**facts: object) -> list[str]:
    """The names of the keys that have these facts, as in keys_with(kind="network")."""
    return [name for name, key in KEYS.items() if all(getattr(key, fact) == value for fact, value in facts.items())]


class Suite(_Shared):
    name: Name
    description: str = ""
    seed: Annotated[int, Field(ge=0)] = 1
    timeout: Annotated[float, Field(gt=0, le=10**6)] = 60.0
    certificate: Literal["numpy", "compiled"] = "numpy"
    assumed_problems: OneOrMore[str] | None = None
    sweep: OneOrMore[Sweep]


def setting(suite: Suite, sweep: Sweep, key: str) -> Any:
    """The sweep's value for a key, or else the suite's, or else None."""
    value = getattr(sweep, key)
    return getattr(suite, key, None) if value is None else value


def built_in_suites() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN_FOLDER.glob("*.toml"))}


def find_suite(name: str | Path) -> Path:
    """A built-in suite's file, or the file of that name."""
    built_in, path = built_in_suites(), Path(name)
    if str(name) in built_in:
        return built_in[str(name)]
    if path.is_file():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"suite file {name} not found")
    raise InputError(f"{unknown('suite', str(name), built_in)}; or give a TOML file")


def load_suite(path: Path, problem_keys: tuple[ProblemKey, ...] = ()) -> Suite:
    try:
        return _tables(problem_keys)[0].model_validate({"name": path.stem, **read_toml(path)})
    except ValidationError as error:
        # A misspelt key often causes the other errors, so it goes first.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(first, problem_keys)}") from None


@cache
def _tables(problem_keys: tuple[ProblemKey, ...]) -> tuple[type[Suite], type[Sweep]]:
    """The classes of a suite and a sweep that take the problems' keys too."""
    more: dict[str, Any] = {key.name: (key.annotation, None) for key in problem_keys}
    sweep: Any = create_model("Sweep", __base__=Sweep, **more)
    return create_model("Suite", __base__=Suite, sweep=(OneOrMore[sweep], ...), **more), sweep


def _explain(error: ErrorDetails, problem_keys: tuple[ProblemKey, ...]) -> str:
    """Pydantic's complaint in the suite's own terms, after the table where it arose."""
    place = list(error["loc"])
    suite, sweep = _tables(problem_keys)
    table: type[_TomlTable] = suite
    where = ""
    if place[0] == "sweep" and len(place) > 2:
        table, where, place = sweep, f"sweep {int(place[1]) + 1}: ", place[2:]
    if place[0] == "solvers" and len(place) > 2:
        table, where, place = SolverEntry, f"{where}solver {int(place[1]) + 1}: ", place[2:]
    key, shown = str(place[0]), brief(error["input"])
    if error["type"] == "extra_forbidden":
        return f"{where}{unknown('key', key, table.model_fields)}"
    if error["type"] == "missing":
        return "a suite needs at least one [[sweep]]" if key == "sweep" else f"{where}{key} is missing"
    if key == "antennas":
        return f"{where}antennas must be lists of four positive counts, like [[2, 2, 2, 2]], not {shown}"
    if key in KEYS and KEYS[key].null:
        most = 0 if key == "csi_error_db" else 300
        return f'{where}{key} must be in dB and at most {most}, or "null", not {shown}'
    if of_problem := next((other for other in problem_keys if other.name == key), None):
        in_db = " in dB, from -300 to 300" if of_problem.in_db else ""
        return f"{where}{key} takes finite numbers{in_db}, or lists with one for each user, not {shown}"
    if key == "file":
        return f"{where}file must be a path, a pattern or a list of paths, not {shown}"
    if error["type"] == "string_pattern_mismatch":
        return f"{where}{key} must be one line of text, not {shown}"
    return f"{where}{key} = {shown}: {error['msg'][0].lower()}{error['msg'][1:]}"
