"""Writing channels so that `load_channels` reads them back exactly."""

import os

import numpy as np

from mccbench.scenarios.channel import LEVELS, LINKS, Channel, ChannelStack
from mccbench.scenarios.files.save.writing import VARIABLE_SUFFIXES, checked_target, write_variables
from mccbench.scenarios.files.selecting.layout import MANY_RECEIVE_ANTENNAS


def save_channels(path: str | os.PathLike[str], stack: ChannelStack | Channel) -> None:
    """Write channels as `.mat` (draws last), `.npz`, `.json` or `.toml`."""
    target = checked_target(path, VARIABLE_SUFFIXES)
    stack = ChannelStack.of(stack) if isinstance(stack, Channel) else stack
    is_mat = target.suffix.lower() == ".mat"
    arrays = {}
    for name in (*LINKS, "h_pc"):
        if (link := getattr(stack, name)) is not None:
            # A .mat file gets a table transposed, since its first axis is taken for the draws.
            arrays[name] = link if len(stack) > 1 else link[0].T if is_mat else link[0]
    for name in LEVELS:
        level = getattr(stack, name)
        arrays[name] = np.array(level[0]) if len(np.unique(level)) == 1 else level
    if len(stack) > 1 or max(stack.antennas) > MANY_RECEIVE_ANTENNAS:
        arrays["draw_axis"] = np.array("last" if is_mat else "first")
    write_variables(target, arrays)
