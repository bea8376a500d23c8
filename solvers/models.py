"""The two models, each a list of weighted log-det terms in the normal form.

With D = diag(t·I, (1−t)·I) over the cognitive and then the primary transmit antennas, a term looks at

    M = D + G†S1G  (PRIMARY_USER)      or      M = D + G†S1G + K†S2K  (BOTH_USERS)

and takes the log-det of all of M, of its leading cognitive block, or of that block's Schur complement, less
the log-det of the same part of D. Every term is concave in S.
"""

from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.channel import Real


class Users(IntEnum):
    PRIMARY_USER = 0
    BOTH_USERS = 1


class Part(Enum):
    """Which pivots of M's Cholesky factor count: (the cognitive antennas', the primary's)."""

    WHOLE = (1, 1)
    COGNITIVE_BLOCK = (1, 0)
    SCHUR_COMPLEMENT = (0, 1)


class Term(NamedTuple):
    weight: float
    users: Users
    part: Part


class Model(NamedTuple):
    meaning: str
    sum_rate_terms: tuple[Term, ...]
    reference_accuracy: float
    """The relative error that the cvxpy references must stay within."""

    def terms(self, mu: float) -> list[Term]:
        """The terms of mu·R_p + R_c."""
        extra = [Term(mu - 1, Users.PRIMARY_USER, Part.WHOLE)] if mu > 1 else []
        return [*self.sum_rate_terms, *extra]

    def pivot_weights(self, mu: float) -> Real:
        """The terms summed into a table: a row per `Users`, and columns for cognitive and primary pivots."""
        table = np.zeros((2, 2))
        for term in self.terms(mu):
            table[term.users] += term.weight * np.array(term.part.value)
        return table


MODELS = {
    "cooperative": Model(
        "the paper's equation (2): an upper bound, as if both transmitters knew both messages",
        (Term(1.0, Users.BOTH_USERS, Part.WHOLE),),
        1e-7,
    ),
    "cognitive": Model(
        "the paper's equation (1): what the radios can reach, as the primary knows only its own message",
        (
            Term(1.0, Users.PRIMARY_USER, Part.SCHUR_COMPLEMENT),
            Term(1.0, Users.BOTH_USERS, Part.COGNITIVE_BLOCK),
        ),
        5e-7,
    ),
}
