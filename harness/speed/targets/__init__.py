"""The speed targets, in groups. A group is a file here with a function `measure`, which yields what it finds."""

from typing import NamedTuple


class Group(NamedTuple):
    name: str  # of its file
    summary: str
    on_one_core: bool = True


GROUPS = (
    Group("water_filling", "the capacity against NumPy"),
    Group("uplink", "the uplink against NumPy"),
    Group("against_cvxpy", "the capacity against cvxpy"),
    Group("wmmse", "wmmse against NumPy"),
    Group("best_linear", "the proved best linear sum rate against wmmse in NumPy"),
    Group("power_control", "power control against a monotonic search"),
    Group("fairness", "max-min fairness against NumPy, cvxpy and the capacity"),
    Group("arithmetic", "the kernels' share of the core's peak"),
    Group("sizes", "policies and large problems"),
    Group("scaling", "threads and memory", on_one_core=False),
    Group("start", "starting and compiling", on_one_core=False),
)
