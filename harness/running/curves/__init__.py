"""The few extra solves behind figures and tables. They are stored, so that `report` solves nothing."""

import math
from typing import Any

import pandas as pd

from mccbench.running.curves.backoff import backoff_curves
from mccbench.running.curves.channel import iterate_curves, region_curves, tone_curves
from mccbench.running.curves.curve import cell_key
from mccbench.running.curves.gains import cognition_curves
from mccbench.running.curves.user_rates import user_rate_curves
from mccbench.running.manifest import CURVES_FILE, read_document, write_document
from mccbench.running.plan import Plan
from mccbench.running.results import Results

__all__ = ["cell_key", "read_curves", "write_curves"]


def write_curves(results: Results, plan: Plan) -> None:
    """`plan` is the one that ran, which still has its given channels."""
    curves = [
        *region_curves(plan),
        *iterate_curves(results, plan),
        *tone_curves(plan),
        *cognition_curves(plan),
        *user_rate_curves(results, plan),
        *backoff_curves(results, plan),
    ]
    stored = {name: {"scenario": scenario, "columns": _columns(table)} for name, scenario, table in curves}
    write_document(results.folder / CURVES_FILE, {"curves": stored}, indent=None)


def read_curves(results: Results) -> dict[str, pd.DataFrame]:
    path = results.folder / CURVES_FILE
    curves = read_document(path)["curves"] if path.exists() else {}
    tables = {name: pd.DataFrame(curve["columns"]).assign(scenario=curve["scenario"]) for name, curve in curves.items()}
    if "region" in tables:
        tables["region"]["mu"] = tables["region"]["mu"].fillna(math.inf)
    if "cognition" in tables:
        pairs = tables["cognition"]
        traced = ~pairs["scheme"].isin(["underlay", "interweave"]) & (pairs["status"] != "feasible")
        pairs["mu"] = pairs["mu"].mask(traced & pairs["mu"].isna(), math.inf)
    return tables


def _columns(table: pd.DataFrame) -> Any:
    """JSON has neither NaN nor infinity."""
    return table.astype(object).where(table.notna() & ~table.isin([math.inf, -math.inf]), None).to_dict("list")
