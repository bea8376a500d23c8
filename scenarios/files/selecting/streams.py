"""Reading precoders for networks of known sizes, also where all users' streams stand side by side."""

from collections.abc import Sequence

import numpy as np

from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.readings import Misfit, Names, Reading, Sizes
from mccbench.scenarios.wording import counted


def read_streams(stored: Stored, names: Names, sizes: Sizes, transmitters: Sequence[int] = ()) -> Reading:
    """Each user's (draws, tones or 1, tx, streams)."""
    reading = stored.read(names, transmitters)
    if len(reading.users) != sizes.users and not {"user", "stream"} <= set(names):
        reading = _split_by_user(reading, sizes, is_stated="stream" in names)
    return _checked(reading, sizes)


def _checked(reading: Reading, sizes: Sizes) -> Reading:
    """One precoder may serve all tones."""
    for user in reading.users:
        draws, tones, antennas, _ = user.shape
        for noun, own, wanted in (
            ("user", len(reading.users), sizes.users),
            ("transmit antenna", antennas, sizes.tx_antennas),
            ("draw", draws, sizes.draws),
            ("tone", sizes.tones if tones == 1 else tones, sizes.tones),
        ):
            if own != wanted:
                raise Misfit(f"that is {counted(own, noun)}, but h has {wanted:,}")
    return reading


def _split_by_user(reading: Reading, sizes: Sizes, is_stated: bool) -> Reading:
    """W = [W_1 … W_K]: a stream for each receive antenna, or as many streams for every user.

    Columns that are named as users are taken for streams only if each user has the antennas for them.
    """
    if len({user.shape[:-1] for user in reading.users}) > 1:
        return reading
    columns = sum(user.shape[-1] for user in reading.users)
    each, left_over = divmod(columns, sizes.users)
    if columns == sum(sizes.rx_antennas):
        streams = sizes.rx_antennas
    elif not left_over and (is_stated or each <= min(sizes.rx_antennas)):
        streams = (each,) * sizes.users
    elif is_stated:
        raise Misfit(
            f"{counted(columns, 'stream')} cannot be shared out evenly among {counted(sizes.users, 'user')}. "
            'Give --precoders once for each user, as in "W(:,1:2)"'
        )
    else:
        return reading
    side_by_side = np.concatenate(reading.users, axis=-1)
    return reading._replace(users=np.split(side_by_side, np.cumsum(streams)[:-1], axis=-1))
