"""A sweep's parameters as readers see them."""

import math

import numpy as np

from mccbench.report.writing.numbers import MISSING
from mccbench.scenarios.suites.cell import show

TITLES = {
    "fading": "Fading",
    "antennas": "Antennas",
    "users": "Users",
    "tx_antennas": "Transmit antennas",
    "rx_antennas": "Antennas per user",
    "snr_db": "SNR (dB)",
    "power_ratio_db": "Power ratio (dB)",
    "gain_pp_db": "Primary gain (dB)",
    "gain_cp_db": "Cross gain (dB)",
    "gain_cc_db": "Cognitive gain (dB)",
    "per_antenna": "Antenna limits",
    "transmitters": "Transmitters",
    "chain": "Chain",
    "weights": "Weights",
    "weight_ratio": "Weight ratio",
    "user_loss_db": "Users' losses (dB)",
    "loss_spread_db": "Loss spread (dB)",
    "protected": "Protected receivers",
    "protected_antennas": "Antennas per protected receiver",
    "interference_db": "Interference limit (dB)",
    "tones": "Tones",
    "taps": "Taps",
    "tap_decay_db": "Tap decay (dB)",
    "path_loss_db": "Path loss (dB)",
    "same_links": "Same links",
    "k_factor": "K-factor",
    "spacing": "Spacing (wavelengths)",
    "arrival_deg": "Arrival (degrees)",
    "departure_deg": "Departure (degrees)",
    "correlation": "Correlation",
    "mu": "Weight μ",
    "tol": "Tolerance",
}
COUNTS = ("users", "tx_antennas", "rx_antennas", "protected", "protected_antennas", "tones", "taps")
_SWITCHES = {
    "per_antenna": ("no antenna limits", "antenna limits"),
    "chain": ("no chain", "chain"),
    "same_links": ("independent links", "same links"),
}


def shown(key: str, value: object) -> str:
    """A parameter's value in a table or legend."""
    if value is None or value != value:
        return MISSING
    if value == -math.inf:
        return "null"
    return f"({str(value).replace('x', ',')})" if key == "antennas" else show(value).replace("-", "−")


def describe(setting: dict[str, object]) -> str:
    """Such as "4 users, SNR 10 dB"."""
    return ", ".join(_phrase(key, setting[key]) for key in TITLES if shown(key, setting.get(key)) != MISSING)


def _phrase(key: str, value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return _SWITCHES[key][int(value)]
    title, _, unit = TITLES[key].removesuffix(")").partition(" (")
    title = title if title[:2] in ("SN", "K-") else title[0].lower() + title[1:]
    if key in COUNTS:
        counted, per, whole = title.partition(" per ")
        return f"{shown(key, value)} {counted.removesuffix('s') if value == 1 else counted}{per}{whole}"
    return "no interference" if value == -math.inf else f"{title} {shown(key, value)} {unit}".strip()
