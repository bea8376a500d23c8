"""The options that `solve` and `region` share."""

import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mccbench.scenarios.channel import LEVELS, LINKS, Channel, ChannelStack, paper_example
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files import load_channels, save_channels
from mccbench.solvers.models import MODELS

_FILE_OPTIONS = (*LINKS, "h_pc", *LEVELS, "draw_axis", "axes")


def read_channels(file: str | None, parameters: Mapping[str, Any]) -> ChannelStack:
    given = {name: parameters[name] for name in _FILE_OPTIONS if parameters[name] is not None}
    if file is not None or given.keys() - set(LEVELS):
        stack = load_channels(file, **given)
        for note in stack.notes:
            print(note, file=sys.stderr)
        return stack
    print("No file given: this is the paper's example.", file=sys.stderr)
    if not given:
        return ChannelStack.of(paper_example())
    with tempfile.TemporaryDirectory() as folder:  # so that powers are read exactly as for a file
        save_channels(Path(folder) / "example.json", paper_example())
        return load_channels(Path(folder) / "example.json", **given)


def pick_draw(stack: ChannelStack, draw: int) -> Channel:
    if not 0 <= draw < len(stack):
        raise InputError(f"--draw must be from 0 to {len(stack) - 1}, but is {draw}")
    if len(stack) > 1:
        print(f"Taking channel {draw} of {len(stack)}; --draw picks another.", file=sys.stderr)
    return stack[draw]


def models(name: str | None) -> list[str]:
    if name is not None and name not in MODELS:
        raise unknown("model", name, MODELS)
    return [name] if name else list(MODELS)
