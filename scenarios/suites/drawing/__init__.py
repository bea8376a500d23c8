"""Making a cell's draws. Whatever a release drew, every later one draws too."""

from mccbench.scenarios.suites.drawing.channel_draws import channels
from mccbench.scenarios.suites.drawing.network_draws import networks

__all__ = ["channels", "networks"]
