"""Wording that messages and reports share."""

import reprlib

import numpy as np

_BRIEF = reprlib.Repr()
_BRIEF.maxlist = _BRIEF.maxtuple = _BRIEF.maxset = 8
_BRIEF.maxstring = _BRIEF.maxother = _LONGEST = 100


def counted(count: int, noun: str) -> str:
    """Such as "1 user" and "1,000 draws"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def brief(value: object) -> str:
    """A user's value as a refusal quotes it: on one line, and cut short if it is a whole table."""
    text = _BRIEF.repr(value.tolist() if isinstance(value, np.ndarray) else value)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."
