"""The transmit step of least mean square error, under all limits."""

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.precoders.downlink import Downlink
from mccbench.solvers.precoders.priced import Priced
from mccbench.solvers.precoders.prices import TOL, Response, balance


def least_squares(
    link: Downlink, rows: Complex, target: Complex, start: Real | None = None, tol: float | Real = TOL
) -> tuple[Complex, Real]:
    """The V within the limits that, with the best gain β, minimises the mean over tones of ‖β·rows·V − target‖² + β².

    That is V ∝ (rows†·rows + D)⁻¹·rows†·target at the right prices, which are returned too.
    rows are (draws, tones, users·rx, tx), and the target is (draws, tones, users·rx, users·rx).
    """
    return balance(_respond, link, (rows, target), start, tol)


def _respond(link: Downlink, prices: Real, rows: Complex, target: Complex) -> Response:
    priced = Priced(link, prices, link.allowed, link.forbidden, rows)
    heard = target * rows.any(axis=3, keepdims=True)  # so that a silent user gets exactly nothing
    beams = priced.fit(heard[:, :, None] * link.own_columns)
    return beams.sum(axis=2), lambda: priced.stiffness(beams)
