"""The baselines: practical precoders for any downlink, and their rows for a problem's table of solvers.

`mrt`, `rzf`, `zf` and `zf_dpc` are a file each in NumPy, and `wmmse/` is compiled. All work on a `Downlink`, from
`downlink.py`, and meet several power limits at once through the Lagrange multipliers of `prices.py`. Under one
budget the first three are a formula each, which `one_budget.py` applies.
"""

from mccbench.solvers.core.solver import COMPILED, NUMPY, Role, Solver


def _baseline(name: str, summary: str) -> Solver:
    return Solver(name, f"precoders.{name}:{name}", Role.HEURISTIC, NUMPY, summary)


MRT = _baseline("mrt", "maximum-ratio transmission")
RZF = _baseline("rzf", "regularised zero-forcing")
ZF = _baseline("zf", "zero-forcing, or block diagonalisation")
ZF_DPC = _baseline("zf_dpc", "successive zero-forcing with dirty-paper coding")
WMMSE = Solver(
    "wmmse",
    "precoders.wmmse.method:wmmse",
    Role.HEURISTIC,
    COMPILED,
    "weighted minimum mean square error",
    "one receive and one transmit step",
    options=("streams", "start", "starts", "seed", "accelerate"),
    traces=True,
)

LINEAR_BASELINES = (MRT, RZF, ZF, WMMSE)
BASELINES = (MRT, RZF, ZF, ZF_DPC, WMMSE)
