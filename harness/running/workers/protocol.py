"""What a worker process says. It needs only the standard library, so that a worker can say why it cannot start.

A worker reads pickled (task, folder) pairs from stdin. After the line GREETING, it answers each with pickled
messages: a `Phase` whenever it enters one, a dict of columns for each channel or batch solved, and DONE.
"""

from enum import Enum, auto
from typing import NamedTuple

GREETING = b"mccbench worker\n"
START_SECONDS = 900.0  # for imports, and for compiling on a new machine
WARM_UP_SECONDS = 3.0  # on top of the limit, for what a solver does only on its first call
GRACE_SECONDS = 0.5  # for copies and repeats; the worker holds the solve itself to the exact limit


class Phase(Enum):
    STARTING = auto()  # nothing here is a solver's doing
    WARMING = auto()
    SOLVING = auto()
    JUDGING = auto()  # the certificate, and the optimum that a heuristic is scored against
    DONE = auto()

    def seconds(self, timeout: float) -> float:
        """How long it may last, under a solver's time limit."""
        if self is Phase.WARMING:
            return timeout + WARM_UP_SECONDS
        return timeout + (GRACE_SECONDS if self is Phase.SOLVING else START_SECONDS)


class Notice(NamedTuple):
    """A line for the user."""

    text: str


class Fault(NamedTuple):
    """The worker cannot go on, and no solver is to blame."""

    cause: str
