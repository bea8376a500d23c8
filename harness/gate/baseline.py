"""A baseline: the rates, iteration counts and known failures that the gate expects."""

import json
import math
from pathlib import Path
from typing import NamedTuple

from mccbench.running.manifest import read_document
from mccbench.running.results import Results
from mccbench.running.store import FORMAT_VERSION
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import atomic_write
from mccbench.scenarios.suites.suite import BUILT_IN_FOLDER


class Key(NamedTuple):
    scenario: str
    model: str
    solver: str


class Expected(NamedTuple):
    """A row that is not solved is a known failure, and has no rate or count to hold."""

    solved: bool
    sum_rate: float | None
    iterations: int | None


Baseline = dict[Key, Expected]


def default_path(suite: Path) -> Path:
    """Beside the suite's file; a built-in suite's ships in this folder."""
    folder = Path(__file__).parent if suite.parent == BUILT_IN_FOLDER else suite.parent
    return folder / f"{suite.stem}.baseline.json"


def baseline_of(results: Results) -> Baseline:
    rows = results.attempts
    keys = map(Key, results.scenarios(rows), rows["model"], rows["solver"])
    return {
        key: Expected(True, float(f"{rate:.12g}"), int(iterations)) if solved else Expected(False, None, None)
        for key, solved, rate, iterations in zip(
            keys, rows["solved"], rows["sum_rate"], rows["iterations"], strict=True
        )
    }


def write_baseline(path: Path, baseline: Baseline) -> None:
    """A row a line, so that a change reads well in a diff."""
    lines = ",\n".join(json.dumps(key._asdict() | expected._asdict()) for key, expected in baseline.items())
    with atomic_write(path) as temporary:
        temporary.write_text(f'{{"format_version": {FORMAT_VERSION}, "rows": [\n{lines}\n]}}\n', encoding="utf-8")


def read_baseline(path: Path) -> Baseline:
    content = read_document(path)
    baseline = {}
    try:
        for row in content["rows"]:
            solved = bool(row["solved"])
            rate, iterations = (float(row["sum_rate"]), int(row["iterations"])) if solved else (None, None)
            if rate is not None and not math.isfinite(rate):
                raise ValueError(f"sum_rate is {rate}")
            baseline[Key(*(str(row[name]) for name in Key._fields))] = Expected(solved, rate, iterations)
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a sound baseline: {cause}. Rewrite it with --update") from None
    return baseline
