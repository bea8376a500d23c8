"""What a search for the best sum rate gives, whether it branches on interference or on powers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.scoring.precoding import Precoding


class Found(NamedTuple):
    """With the draws first. A draw that holds NaN, or whose gains are too large to search, has the bound NaN."""

    precoding: Precoding
    value: Real  # in bits, as the search itself has them
    bound: Real
    boxes: NDArray[np.int64]
    proofs: Sequence[object]  # one for each draw, if they were asked for
