"""How a sweep's parameters are named to readers, and a user's names in those of files."""

import hashlib
import math
import re
from collections.abc import Iterable
from enum import Enum

import pandas as pd

from mccbench.report.numbers import MISSING
from mccbench.running.plan import Plan
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.cell import Cell, show
from mccbench.scenarios.suites.suite import KEYS, Key
from mccbench.solvers.core.problem import Problem

ERROR_KEY = "csi_error_db"
_TARGET_TITLES = {"sinr": "SINR target", "rates": "Rate target (bit)"}
# A setting reads in the order of a suite's keys, except that each of these follows the key that it names.
_FOLLOWS = {
    "pairs": "users",
    "chain": "senders",
    "silent": "chain",
    "sinr": "correlation",
    "rates": "sinr",
    "mu": "rates",
    "tol": "mu",
}


def declared(key: str) -> Key:
    """What a suite's key says of itself. The keys that problems add say nothing."""
    return KEYS.get(key, Key())


def title_of(key: str) -> str:
    """A key's title. One that has none, such as a new problem's, is spelt out."""
    if title := declared(key).title or _TARGET_TITLES.get(key):
        return title
    if key.endswith("_db"):
        return f"{title_of(key.removesuffix('_db'))} (dB)"
    return key.replace("_", " ").capitalize()


def shown(key: str, value: object) -> str:
    """A parameter's value in a table or legend."""
    if value is None or value != value:
        return MISSING
    if value == -math.inf:
        return "null"
    return f"({str(value).replace('x', ',')})" if key == "antennas" else show(value).replace("-", "−")


def describe(setting: dict[str, object]) -> str:
    """A setting in words, such as "4 users, SNR 10 dB"."""
    order = [key for key in KEYS if key not in _FOLLOWS]
    for key, before in _FOLLOWS.items():
        order.insert(order.index(before) + 1, key)
    keys = dict.fromkeys([*order, *setting])
    return ", ".join(_phrase(key, setting[key]) for key in keys if shown(key, setting.get(key)) != MISSING)


def _phrase(key: str, value: object) -> str:
    facts = declared(key)
    if value == -math.inf and facts.null:
        return facts.null
    if facts.switch:
        return facts.switch[bool(value)]
    title, _, unit = title_of(key).removesuffix(")").partition(" (")
    title = title if title.startswith(("SNR", "SINR", "K-")) else title[0].lower() + title[1:]
    if facts.is_count:
        counted, per, whole = title.partition(" per ")
        return f"{shown(key, value)} {counted.removesuffix('s') if value == 1 else counted}{per}{whole}"
    return f"{title} {shown(key, value)} {unit}".strip()


class RateKind(Enum):
    """A rate that is no capacity: its words in a setting, and its sentence in the method."""

    ERROR = "error as noise", "Where a channel is estimated, a rate counts the estimate's error as noise."
    HARDENING = (
        "hardening rate",
        "The hardening rate is the use-and-then-forget bound over the fading states, with limits on the mean power.",
    )
    COMBINING = "linear combining", "An uplink's max-min and least power are of linear combining with power control."

    def __init__(self, phrase: str, sentence: str) -> None:
        self.phrase, self.sentence = phrase, sentence


def rate_kinds(cells: Iterable[Cell]) -> list[RateKind]:
    """Those of any of these cells."""
    found = set()
    for cell in cells:
        given = cell.given if isinstance(cell.given, NetworkStack) else None
        holds = {
            RateKind.ERROR: cell.get(ERROR_KEY) not in (None, -math.inf) or (given is not None and given.has_error),
            RateKind.HARDENING: cell.get("hardening") or (given is not None and given.hardening),
            RateKind.COMBINING: cell.get("uplink"),
        }
        found |= {kind for kind in RateKind if holds[kind]}
    return [kind for kind in RateKind if kind in found]


def with_rate_kinds(setting: str, cells: list[Cell]) -> str:
    """A setting's words, and which rate its cells have. The keys that are switches speak for themselves."""
    kinds = rate_kinds(cells)
    if any("hardening" in cell.parameters for cell in cells):
        kinds = [kind for kind in kinds if kind is not RateKind.HARDENING]
    return ", ".join(filter(None, [setting, *(kind.phrase for kind in kinds)]))


def with_unit(text: str, problem: type[Problem]) -> str:
    return f"{text} ({problem.unit})" if problem.unit else text


def codes_of(plan: Plan) -> dict[tuple[str, str], str]:
    """What each solver is written in, by its label and the model. An uplink's may differ from a downlink's."""
    codes: dict[tuple[str, str], dict[str, None]] = {}
    for job in plan.jobs:
        solver = plan.solvers[job.solver]
        code = solver.language_in(job.model, plan.cells[job.cell]) or "plug-in"
        codes.setdefault((solver.label, job.model), {})[code] = None
    return {key: " or ".join(found) for key, found in codes.items()}


def on_scenario(curve: pd.DataFrame) -> str:
    """Which channel a stored curve is of, for a caption."""
    return f"on scenario {curve['scenario'].iloc[0]}"


def listed(items: list[str]) -> str:
    """The items as in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def slug(text: str) -> str:
    """A part of a file name or LaTeX label. Names that differ stay different, also where case does not count."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_]{0,39}", text):
        return text
    plain = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:30]
    return f"{plain or 'x'}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
