"""What the loaders share."""

import os

import numpy as np

from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.tree import abridged
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.wording import brief


def text_of(name: str, value: object) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{name} must name a file or a part of one, but is {brief(value)}")
    return text


def fault_of(stack: ChannelStack | NetworkStack, draw: int) -> str:
    """Which entry keeps a draw from being finite."""
    try:
        stack[draw]
    except InputError as error:
        return str(error)
    return ""


def note_bad_draws(stack: ChannelStack | NetworkStack, noun: str) -> list[str]:
    """A draw with NaN or infinity costs its own row, but a file with no other is refused."""
    bad = np.flatnonzero(~stack.finite()).tolist()
    if len(bad) == len(stack):
        others = f", and no other {noun} is finite" if len(stack) > 1 else ""
        raise InputError(fault_of(stack, 0) + others)
    if not bad:
        return []
    listed = abridged([str(draw) for draw in bad], 8)
    return [f"NaN or infinity in {len(bad):,} of {len(stack):,} {noun}s, which cannot be solved: {listed} (from 0)"]
