"""Suites: what a TOML file may say, and finding one by name or path."""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model, field_validator
from pydantic_core import ErrorDetails

from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files import read_toml
from mccbench.scenarios.network_fields import BUDGETS
from mccbench.scenarios.senders import transmitters_in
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
GIVEN_CHANNEL_KEYS = ("h_pp", "h_cp", "h_cc", "h_pc", "p_p", "p_c", "noise_p", "noise_c", "draw_axis")
LINK_KEYS = ("h", "gains", "amplitudes")
GIVEN_NETWORK_KEYS = (*LINK_KEYS, *BUDGETS, "protect", "protect_axes", "noise")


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


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class SolverEntry(_Table):
    solver: Name
    label: Name | None = None
    options: dict[str, Any] = {}
    problems: OneOrMore[str] | None = None  # by default all of the sweep's

    @property
    def name(self) -> str:
        return self.label or self.solver


Solvers = OneOrMore[
    Annotated[SolverEntry, BeforeValidator(lambda value: {"solver": value} if isinstance(value, str) else value)]
]


class _Shared(_Table):
    """Keys that a suite sets for all sweeps, and that a sweep may set for itself."""

    draws: Annotated[int, Field(ge=1, le=10**9)] | None = None
    reference_draws: Annotated[int, Field(ge=0)] | None = None
    models: OneOrMore[str] | None = None
    problems: OneOrMore[str] | None = None
    solvers: Solvers | None = None
    batch: bool | None = None
    mu: OneOrMore[float] | None = None
    tol: OneOrMore[float] | None = None


class Sweep(_Shared):
    name: Name | None = None
    cognition: bool | None = None

    fading: OneOrMore[str] | None = None
    antennas: OneOrMoreLists[Count] | None = None
    snr_db: OneOrMore[Decibels] | None = None
    power_ratio_db: OneOrMore[Decibels] | None = None
    gain_pp_db: OneOrMore[Decibels] | None = None
    gain_cp_db: OneOrMore[Decibels] | None = None
    gain_cc_db: OneOrMore[Decibels] | None = None
    gain_pc_db: OneOrMore[Decibels] | None = None
    path_loss_db: OneOrMore[Decibels] | None = None
    same_links: OneOrMore[bool] | None = None
    k_factor: OneOrMore[Annotated[float, Field(ge=0)]] | None = None
    spacing: OneOrMore[Annotated[float, Field(gt=0)]] | None = None
    arrival_deg: OneOrMore[float] | None = None
    departure_deg: OneOrMore[float] | None = None
    correlation: OneOrMore[Correlation] | None = None
    # A number or a matrix; checked against the antenna counts when the cells are made.
    correlation_pt: Any = None
    correlation_ct: Any = None
    correlation_pr: Any = None
    correlation_cr: Any = None
    correlation_tx: Any = None
    correlation_rx: Any = None

    # `users` or `pairs`, or `h` or `gains` below, makes it a sweep of networks.
    pairs: OneOrMore[Users] | None = None
    users: OneOrMore[Users] | None = None
    tx_antennas: OneOrMore[Size] | None = None
    rx_antennas: OneOrMore[Size] | None = None
    per_antenna: OneOrMore[bool] | None = None
    transmitters: OneOrMoreLists[Size] | None = None
    chain: OneOrMore[bool] | None = None
    cells: OneOrMore[Users] | None = None
    cross_gain_db: OneOrMore[Limit] | None = None
    cluster: OneOrMore[Size] | None = None
    senders: Any = None  # each user's transmitters, or a table of who serves whom; for random networks, also several
    weights: OneOrMoreLists[Annotated[float, Field(ge=0)]] | None = None
    weight_ratio: OneOrMore[Annotated[float, Field(gt=0)]] | None = None
    user_loss_db: OneOrMoreLists[Decibels] | None = None
    loss_spread_db: OneOrMore[Decibels] | None = None
    silent: OneOrMore[Annotated[int, Field(ge=0)]] | None = None
    protected: OneOrMore[Annotated[int, Field(ge=0, le=10**4)]] | None = None
    protected_antennas: OneOrMore[Size] | None = None
    interference_db: OneOrMore[Limit] | None = None
    tones: OneOrMore[Size] | None = None
    taps: OneOrMore[Annotated[int, Field(ge=1, le=1024)]] | None = None
    tap_decay_db: OneOrMore[Annotated[float, Field(ge=0, le=300)]] | None = None

    # Given channels instead of fading: the arguments of `load_channels`, or matrices written out.
    file: str | list[str] | None = None
    h_pp: Any = None
    h_cp: Any = None
    h_cc: Any = None
    h_pc: Any = None
    p_p: Any = None
    p_c: Any = None
    noise_p: Any = None
    noise_c: Any = None
    draw_axis: str | None = None
    axes: str | None = None
    # Given networks: the arguments of `load_networks`.
    h: Any = None
    gains: Any = None
    amplitudes: Any = None
    power: Any = None
    antenna_power: Any = None
    total_power: Any = None
    protect: Any = None
    protect_axes: str | None = None
    noise: Any = None

    @field_validator("antennas")
    @classmethod
    def _four_counts(cls, shapes: list[list[int]]) -> list[list[int]]:
        if any(len(counts) != 4 for counts in shapes):
            raise ValueError
        return shapes

    @field_validator("transmitters", mode="before")
    @classmethod
    def _short_forms(cls, value: object) -> object:
        """Such as "100x4", or a list of those to cross."""
        if isinstance(value, list):
            return [cls._short_forms(part) for part in value]
        return (isinstance(value, str) and transmitters_in(value)) or value

    def written(self, *keys: str) -> dict[str, Any]:
        """Those of the keys that the sweep sets, with their values."""
        return {key: value for key in keys if (value := getattr(self, key)) is not None}


class Suite(_Shared):
    name: Name
    description: str = ""
    seed: Annotated[int, Field(ge=0)] = 1
    timeout: Annotated[float, Field(gt=0, le=10**6)] = 60.0
    certificate: Literal["numpy", "compiled"] = "numpy"
    assumed_problems: OneOrMore[str] | None = None
    sweep: OneOrMore[Sweep]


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
    """A suite and a sweep that take these keys too."""
    more: dict[str, Any] = {key.name: (key.annotation, None) for key in problem_keys}
    sweep: Any = create_model("Sweep", __base__=Sweep, **more)
    return create_model("Suite", __base__=Suite, sweep=(OneOrMore[sweep], ...), **more), sweep


def _explain(error: ErrorDetails, problem_keys: tuple[ProblemKey, ...]) -> str:
    place = list(error["loc"])
    suite, sweep = _tables(problem_keys)
    table: type[_Table] = suite
    where = ""
    if place[0] == "sweep" and len(place) > 2:
        table, where, place = sweep, f"sweep {int(place[1]) + 1}: ", place[2:]
    if place[0] == "solvers" and len(place) > 2:
        table, where, place = SolverEntry, f"{where}solver {int(place[1]) + 1}: ", place[2:]
    key, shown = place[0], brief(error["input"])
    if error["type"] == "extra_forbidden":
        return f"{where}{unknown('key', key, table.model_fields)}"
    if error["type"] == "missing":
        return "a suite needs at least one [[sweep]]" if key == "sweep" else f"{where}{key} is missing"
    if key == "antennas":
        return f"{where}antennas must be lists of four positive counts, like [[2, 2, 2, 2]], not {shown}"
    if key in ("interference_db", "cross_gain_db"):
        return f'{where}{key} must be in dB and at most 300, or "null", not {shown}'
    if key in [each.name for each in problem_keys]:
        in_db = " in dB, from -300 to 300" if str(key).endswith("_db") else ""
        return f"{where}{key} takes finite numbers{in_db}, or lists with one for each user, not {shown}"
    if key == "file":
        return f"{where}file must be a path, a pattern or a list of paths, not {shown}"
    if error["type"] == "string_pattern_mismatch":
        return f"{where}{key} must be one line of text, not {shown}"
    return f"{where}{key} = {shown}: {error['msg'][0].lower()}{error['msg'][1:]}"
