"""The conic solvers behind cvxpy, with the settings under which they reach the ground truth's accuracy."""

from importlib.metadata import version

from mccbench.solvers.core.convex.calling import Backend

# Clarabel's own scaling undoes ours, and with its longest steps it stalls early at low SNR.
_CLARABEL = {
    "equilibrate_enable": False,
    "max_step_fraction": 0.9,
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-12,
    "max_threads": 1,
}
# At 1e-9, weakly coupled links at −30 dB came out 5e-5 off.
_SCS = {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 20_000}
# These releases never reach 1e-11, and often not 1e-10, so they would spend all their iterations on every solve.
if version("scs").startswith("3.2."):
    _SCS = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 3000}
# A network's program is conditioned afresh for every solve, and SCS's own scaling then only holds it back.
_UNSCALED = {"normalize": False, "adaptive_scale": False, "scale": 0.1, "max_iters": 5000}

CLARABEL = Backend("CLARABEL", _CLARABEL, keep_stalled=True)
SCS = Backend("SCS", _SCS)
SCS_FOR_NETWORKS = Backend("SCS", _SCS | _UNSCALED)
