"""Filling in the frozen dataclasses that check their own arguments: channels, networks, precodings and the like."""

from collections.abc import Mapping
from typing import TypeVar

Frozen = TypeVar("Frozen")


def set_fields(unfinished: object, fields: Mapping[str, object]) -> None:
    """For a constructor, since a frozen dataclass refuses assignment even there."""
    vars(unfinished).update(fields)


def unchecked(kind: type[Frozen], fields: Mapping[str, object]) -> Frozen:
    """An instance from fields that are known to be in order, such as a slice of a stack.

    It goes round the constructor, whose checks take longer than a small solve.
    """
    made = object.__new__(kind)
    set_fields(made, fields)
    return made
