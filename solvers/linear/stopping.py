"""The relative gap at which a search stops."""

AIM = 0.9  # the share of `tol` that it stops at, so that the judge's rounding cannot tip it over
LEAST_TOL = 1e-13  # below this, rounding would keep every box near the optimum open


def aim_for(tol: float) -> float:
    return AIM * max(tol, LEAST_TOL)
