"""A sweep's parameters as readers see them."""

import math

from mccbench.report.writing.numbers import MISSING
from mccbench.scenarios.suites.cell import show

TITLES = {
    "fading": "Fading",
    "antennas": "Antennas",
    "users": "Users",
    "pairs": "Pairs",
    "tx_antennas": "Transmit antennas",
    "rx_antennas": "Antennas per user",
    "snr_db": "SNR (dB)",
    "power_ratio_db": "Power ratio (dB)",
    "gain_pp_db": "Primary gain (dB)",
    "gain_cp_db": "Cross gain (dB)",
    "gain_cc_db": "Cognitive gain (dB)",
    "gain_pc_db": "Primary-to-cognitive gain (dB)",
    "per_antenna": "Antenna limits",
    "transmitters": "Transmitters",
    "cells": "Cells",
    "cross_gain_db": "Gain between cells (dB)",
    "cluster": "Stations per user",
    "senders": "Senders",
    "chain": "Chain",
    "silent": "Silent users",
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
    "sinr": "SINR target",
    "rates": "Rate target (bit)",
    "mu": "Weight μ",
    "tol": "Tolerance",
}
COUNTS = (
    *("users", "pairs", "tx_antennas", "rx_antennas", "cells", "cluster", "silent"),
    *("protected", "protected_antennas", "tones", "taps"),
)
_NULLS = {"interference_db": "no interference", "cross_gain_db": "isolated cells"}
_SWITCHES = {
    "per_antenna": ("no antenna limits", "antenna limits"),
    "chain": ("no chain", "chain"),
    "same_links": ("independent links", "same links"),
}


def title_of(key: str) -> str:
    """A key with no title of its own, such as a new problem's, is spelt out."""
    if key in TITLES:
        return TITLES[key]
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
    """Such as "4 users, SNR 10 dB"."""
    keys = dict.fromkeys([*TITLES, *setting])
    return ", ".join(_phrase(key, setting[key]) for key in keys if shown(key, setting.get(key)) != MISSING)


def _phrase(key: str, value: object) -> str:
    if value == -math.inf and key in _NULLS:
        return _NULLS[key]
    if key in _SWITCHES:
        return _SWITCHES[key][bool(value)]
    title, _, unit = title_of(key).removesuffix(")").partition(" (")
    title = title if title.startswith(("SNR", "SINR", "K-")) else title[0].lower() + title[1:]
    if key in COUNTS:
        counted, per, whole = title.partition(" per ")
        return f"{shown(key, value)} {counted.removesuffix('s') if value == 1 else counted}{per}{whole}"
    return f"{title} {shown(key, value)} {unit}".strip()
