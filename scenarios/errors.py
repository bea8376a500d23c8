"""The one exception for bad input, and the warnings for input that may be meant in another way."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_CHOICES = 20


class InputError(ValueError):
    """Bad input. The message names the field and the cause, and is shown without a traceback."""


class DoubtfulReading(UserWarning):
    """Input could be read in another way, which the message gives with the option that settles it."""


class DoubtfulScore(DoubtfulReading):
    """A score that is right for the input as given, which may not be what was meant.

    The commands show the `finding`, and put advice in their own terms, chosen by `kind`, in place of Python's.
    `is_conjugated` says that the reading which scores higher takes the conjugate of the precoders.
    """

    def __init__(self, kind: str, finding: str, advice: str, is_conjugated: bool = False) -> None:
        super().__init__(kind, finding, advice)
        self.kind, self.finding, self.advice, self.is_conjugated = kind, finding, advice, is_conjugated

    def __str__(self) -> str:
        return f"{self.finding}. {self.advice}"


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of `known`, with the nearest one as a hint, and the rest if they are few."""
    choices = list(known)
    near = get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    if len(choices) <= _MOST_CHOICES:
        return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}")
    nearest = get_close_matches(str(name), choices, n=5, cutoff=0)
    return InputError(f"unknown {kind} {name!r}.{hint} The nearest of {len(choices):,} are: {', '.join(nearest)}")
