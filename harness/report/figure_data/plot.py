"""A figure before it is drawn."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes


class Plot(NamedTuple):
    name: str
    caption: str
    draw: Callable[..., Axes]
    data: pd.DataFrame
