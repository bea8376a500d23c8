"""Certified sum capacity of the Gaussian MIMO cognitive radio channel and of networks, and benchmarks of solvers.

>>> import mccbench as mcc
>>> round(mcc.solve(mcc.paper_example()).sum_rate, 6)
5.286719
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

# The public names. Type checkers and editors read these imports as they stand. At run time each is carried out when its
# name is first used, so that the command line starts quickly.
if TYPE_CHECKING:
    from mccbench.api import evaluate as evaluate
    from mccbench.api import solve as solve
    from mccbench.api import solve_batch as solve_batch
    from mccbench.api import solve_networks as solve_networks
    from mccbench.conformance import check_solver as check_solver
    from mccbench.scenarios.channel import Channel as Channel
    from mccbench.scenarios.channel import ChannelStack as ChannelStack
    from mccbench.scenarios.channel import paper_example as paper_example
    from mccbench.scenarios.errors import DoubtfulReading as DoubtfulReading
    from mccbench.scenarios.errors import InputError as InputError
    from mccbench.scenarios.files import load_channels as load_channels
    from mccbench.scenarios.files import load_networks as load_networks
    from mccbench.scenarios.files import save_networks as save_networks
    from mccbench.scenarios.network import Network as Network
    from mccbench.scenarios.network import NetworkStack as NetworkStack
    from mccbench.solvers.core.interface import Options as Options
    from mccbench.solvers.core.interface import Status as Status
    from mccbench.solvers.core.interface import Unsupported as Unsupported
    from mccbench.solvers.core.interface import network_solver as network_solver
    from mccbench.solvers.core.score import Score as Score
    from mccbench.solvers.core.scoring.precoding import Precoding as Precoding
    from mccbench.solvers.core.solution import BatchSolution as BatchSolution
    from mccbench.solvers.core.solution import Iterate as Iterate
    from mccbench.solvers.core.solution import Policy as Policy
    from mccbench.solvers.core.solution import Solution as Solution
    from mccbench.solvers.linear.sum_rate.problem import LinearSumRate as LinearSumRate
    from mccbench.solvers.linear.targets.problem import MaxMin as MaxMin
    from mccbench.solvers.linear.targets.problem import MinPower as MinPower
    from mccbench.solvers.paper.answer import Answer as Answer
    from mccbench.solvers.paper.converse import converse_bound as converse_bound
    from mccbench.solvers.uplink.problem import Uplink as Uplink


def _modules_of_public_names() -> dict[str, str]:
    """Read the imports under TYPE_CHECKING from this file's source."""
    source = ast.parse(Path(__file__).read_bytes())
    (block,) = (statement.body for statement in source.body if isinstance(statement, ast.If))
    imports = [line for line in block if isinstance(line, ast.ImportFrom)]
    return {alias.name: str(line.module) for line in imports for alias in line.names}


_MODULES = _modules_of_public_names()

__version__ = "0.1.0"
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_MODULES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
