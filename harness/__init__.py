"""Certified sum capacity of the Gaussian MIMO cognitive radio channel, and benchmarks of its solvers.

>>> import mccbench as mcc
>>> round(mcc.solve(mcc.paper_example()).sum_rate, 6)
5.286719
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mccbench.api import solve
    from mccbench.batch import solve_batch, solve_networks
    from mccbench.conformance import check_solver
    from mccbench.scenarios.channel import Channel, paper_example
    from mccbench.scenarios.errors import InputError
    from mccbench.scenarios.files import DoubtfulReading, load_channels, load_networks, save_networks
    from mccbench.scenarios.network import Network, NetworkStack
    from mccbench.scoring import evaluate
    from mccbench.solvers.core.interface import Answer, Options, Status, Unsupported, network_solver
    from mccbench.solvers.core.scoring.evaluation import Score
    from mccbench.solvers.core.scoring.precoding import Precoding
    from mccbench.solvers.core.solution import Solution
    from mccbench.solvers.problems.capacity.paper.converse import converse_bound
    from mccbench.stacks import BatchSolution

__version__ = "0.1.0"
__all__ = [
    "Answer",
    "BatchSolution",
    "Channel",
    "DoubtfulReading",
    "InputError",
    "Network",
    "NetworkStack",
    "Options",
    "Precoding",
    "Score",
    "Solution",
    "Status",
    "Unsupported",
    "check_solver",
    "converse_bound",
    "evaluate",
    "load_channels",
    "load_networks",
    "network_solver",
    "paper_example",
    "save_networks",
    "solve",
    "solve_batch",
    "solve_networks",
]

# Each name is imported when it is first used, so that the command line starts quickly.
_HOMES = {
    "api": ("solve",),
    "batch": ("solve_batch", "solve_networks"),
    "stacks": ("BatchSolution",),
    "solvers.core.scoring.evaluation": ("Score",),
    "conformance": ("check_solver",),
    "scenarios.channel": ("Channel", "paper_example"),
    "scenarios.errors": ("InputError",),
    "scenarios.files": ("DoubtfulReading", "load_channels", "load_networks", "save_networks"),
    "scenarios.network": ("Network", "NetworkStack"),
    "solvers.core.interface": ("Answer", "Options", "Status", "Unsupported", "network_solver"),
    "solvers.core.scoring.precoding": ("Precoding",),
    "solvers.problems.capacity.paper.converse": ("converse_bound",),
    "scoring": ("evaluate",),
    "solvers.core.solution": ("Solution",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
