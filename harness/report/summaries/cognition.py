"""What each scheme of cognition gains: on one channel, and on average."""

import numpy as np
import pandas as pd

from mccbench.report.summaries.statistics import mean_half_width
from mccbench.running.curves import cell_key, read_curves
from mccbench.running.results import Results
from mccbench.running.truth import SOLVED_WITHIN

PRIMARY_KEEPS = 0.9


def summarise_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    """A row for each scheme in `rate_pairs`."""
    alone = pairs.loc[pairs["scheme"] == "interweave", "rate_p"].max()
    rows = []
    for scheme, own in pairs.groupby("scheme", sort=False):
        best = own.iloc[int(np.argmax(own["rate_p"] + own["rate_c"]))]
        total = best["rate_p"] + best["rate_c"]
        rates = {"sum_rate": total, "rate_p": best["rate_p"], "rate_c": best["rate_c"], "gain": total - alone}
        beside = {"rate_c_unharmed": _rate_c(own, alone), "rate_c_at_90": _rate_c(own, PRIMARY_KEEPS * alone)}
        rows.append({"scheme": scheme, "alone": alone, **rates, **beside})
    summary = pd.DataFrame(rows)
    # Each scheme down to underlay can do whatever the next one does, which its own few pairs may have missed.
    nested, beside_primary = summary["scheme"] != "interweave", ["rate_c_unharmed", "rate_c_at_90"]
    summary.loc[nested, beside_primary] = summary.loc[nested, beside_primary][::-1].cummax()
    return summary


def _rate_c(pairs: pd.DataFrame, rate_p: float) -> float:
    """The best R_c beside at least this R_p, at one of the pairs or between two neighbours."""
    p, c = pairs["rate_p"].to_numpy(), pairs["rate_c"].to_numpy()
    enough = p >= rate_p * (1 - SOLVED_WITHIN)
    between = [np.interp(rate_p, p[k : k + 2], c[k : k + 2]) for k in np.flatnonzero(~enough[:-1] & enough[1:])]
    return float(max([0.0, *c[enough], *between]))


def summarise_gains(results: Results) -> pd.DataFrame:
    """By cell and scheme: the mean gain in sum rate over the primary alone."""
    asking = [(index, cell_key(cell)) for index, cell in enumerate(results.plan.cells) if cell.cognition]
    gains = read_curves(results).get("cognition_gain") if asking else None
    if gains is None:
        return pd.DataFrame({"cell": np.empty(0, int)})
    gains = pd.DataFrame(asking, columns=["cell", "key"]).merge(gains, on="key").astype({"deviation": float})
    half_width = mean_half_width(gains["deviation"], gains["draws"])
    return gains[["cell", "scheme", "draws", "uncertain", "alone", "gain"]].assign(gain_half_width=half_width)
