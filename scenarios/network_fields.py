"""Checking the arguments of a network or a stack, and bringing each into the one shape in which it is kept.

The links come first, then the powers and limits, and last who serves whom. `draws` is None for a single network.
"""

import re
import warnings
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios import estimates
from mccbench.scenarios.arrays import Complex, Real, as_numbers, as_plain_arrays
from mccbench.scenarios.decibels import as_powers, check_noise_of_dbm
from mccbench.scenarios.errors import DoubtfulReading, InputError
from mccbench.scenarios.wording import brief, counted

BUDGETS = ("power", "antenna_power", "total_power")  # the limits on transmitted power
MANY_RX = 4  # receive antennas, which suggest that the axes of a real array have moved


class ByUser(tuple[Any, ...]):
    """An array for each user. It tells a stack that the first index is not the draw."""

    __slots__ = ()


def links_of_one(h: Any) -> ByUser:
    h = as_plain_arrays(h)
    _warn_of_parts(h, is_stack=False)
    if not _is_list(h) and (h := as_numbers("h", h)).ndim < 2:
        raise InputError(f"h must have a matrix for each user, or be (users, tx), but has shape {h.shape}")
    links = [as_numbers(f"h of user {user}", link) for user, link in enumerate(h)]
    if len(links) > 1 and all(link.ndim == 0 for link in links):
        raise InputError(f"h is a vector of {len(links)}: give (1, tx) for one user, or (users, 1) for one antenna")
    return _matching([np.atleast_2d(link) for link in links], 0)


def links_of_many(h: Any) -> ByUser:
    if not isinstance(h, ByUser):
        h = as_plain_arrays(h)
        _warn_of_parts(h, is_stack=True)
        h = _split_ragged(h) if _is_list(h) and _is_ragged(h) else _split_array(as_numbers("h", h))
    return _matching([as_numbers(f"h of user {user}", link) for user, link in enumerate(h)], 1)


def _warn_of_parts(h: Any, is_stack: bool) -> None:
    """Real and imaginary parts on an axis of length 2 push the users or the transmit antennas into the place of rx.

    Real channels are common in small examples, so this asks for many receive antennas and both signs.
    """
    is_real = isinstance(h, np.ndarray) and h.dtype.kind == "f" and h.ndim - is_stack in (3, 4)
    if not is_real or h.shape[-2] < MANY_RX or not (h < 0).any():
        return
    places = {-1: "h[..., {}]", 1: "h[:, {}]", 0: "h[{}]"} if is_stack else {-1: "h[..., {}]"}
    for axis, part in places.items():
        if h.shape[axis] == 2 and (axis != 0 or h.shape[1] > h.shape[-1]):
            warnings.warn(
                f"h is real and has the shape {h.shape}, so it is read with {h.shape[-2]} receive and {h.shape[-1]} "
                f"transmit antennas. If the axis of length 2 holds real and imaginary parts, pass {part.format(0)} + "
                f"1j * {part.format(1)}; a complex array keeps this reading",
                DoubtfulReading,
                stacklevel=4,
            )
            return


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object)


def _is_ragged(value: Any) -> bool:
    try:
        np.asarray(list(value), np.complex128)
    except (TypeError, ValueError):
        return True
    return False


def _split_array(h: Complex) -> list[Complex]:
    if h.ndim not in (3, 4, 5):
        raise InputError(f"h must be (draws, users, [tones,] rx, tx), but has shape {h.shape}")
    return list((h[:, :, None] if h.ndim == 3 else h).swapaxes(0, 1))


def _split_ragged(h: Any) -> list[Any]:
    """Users that differ in antennas: a list of users in each draw, or arrays that can only be one for each user."""
    if all(isinstance(part, np.ndarray) and part.dtype != object for part in h):
        return list(h)
    draws = [links_of_one(draw) for draw in h]
    for index, draw in enumerate(draws):
        if (shapes := [link.shape for link in draw]) != (first := [link.shape for link in draws[0]]):
            raise InputError(f"h has the shapes {shapes} in draw {index}, but {first} in draw 0")
    return [np.array(links) for links in zip(*draws, strict=True)]


def _matching(links: list[Complex], leading: int) -> ByUser:
    if not links:
        raise InputError("h is empty: a network needs a user")
    layout = "(draws, [tones,] rx, tx)" if leading else "(rx, tx) or (tones, rx, tx)"
    for user, link in enumerate(links):
        if link.ndim - leading not in (2, 3):
            raise InputError(f"h of user {user} must be {layout}, but has shape {link.shape}")
        if 0 in link.shape[leading:]:
            raise InputError(f"h of user {user} is empty (shape {link.shape}): give a silent user zeros")
        if (link.shape[:-2], link.shape[-1]) != (links[0].shape[:-2], links[0].shape[-1]):
            raise InputError(
                f"h of user {user} has shape {link.shape}, but that of user 0 has {links[0].shape}: "
                f"each is {layout}, and only rx may differ"
            )
    return ByUser(links)


def checked(
    links: ByUser,
    draws: int | None,
    power: ArrayLike | None,
    transmitters: Any,
    senders: Any,
    weights: ArrayLike | None,
    antenna_power: ArrayLike | None,
    protect: Any,
    noise: ArrayLike,
    total_power: ArrayLike | None,
) -> dict[str, Any]:
    """The fields of a network or a stack, from the arguments of its constructor."""
    users, antennas = len(links), links[0].shape[-1]
    sizes = checked_transmitters(transmitters, antennas)
    check_noise_of_dbm([power, antenna_power, total_power], noise)
    budgets = None if power is None else _levels("power", power, len(sizes), "transmitter", draws)
    caps = None if antenna_power is None else _levels("antenna_power", antenna_power, antennas, "antenna", draws)
    total = None if total_power is None else _total(total_power, draws)
    _check_bounded(budgets, caps, total, sizes)
    noises = _levels("noise", noise, users, "user", draws)
    is_infinite = np.atleast_2d(np.isinf(noises)).any(axis=1)  # which, in only some of a stack's draws, costs those
    if (wrong := (noises == 0) | np.isinf(noises) & is_infinite.all()).any():
        raise InputError(f"noise is a linear power and must be positive and finite, but is {noises[wrong][0]:g}")
    return {
        "h": links,
        "power": budgets,
        "transmitters": sizes,
        "senders": checked_senders(senders, users, len(sizes)),
        "weights": _weights(weights, users),
        "antenna_power": caps,
        "protect": _protected(protect, links[0].shape, draws),
        "noise": noises,
        "total_power": total,
    }


def checked_uncertainty(
    fields: dict[str, Any], draws: int | None, error: Any, error_covariance: Any, noise_covariance: Any, hardening: Any
) -> dict[str, Any]:
    """The fields for what the transmitters and the users do not know, beside the other `fields`."""
    rx_antennas, antennas = [link.shape[-2] for link in fields["h"]], fields["h"][0].shape[-1]
    if error is not None and error_covariance is not None:
        raise InputError("error is the diagonal of error_covariance: give only one of them")
    if noise_covariance is not None and (fields["noise"] != 1).any():
        raise InputError("noise_covariance stands in place of noise: add the white noise to its diagonal")
    if not isinstance(hardening, bool | np.bool_):
        raise InputError(f"hardening must be True or False, but is {brief(hardening)}")
    if hardening and max(rx_antennas) > 1:
        user = int(np.argmax(rx_antennas))
        raise InputError(f"hardening is for users with one antenna, but user {user} has {rx_antennas[user]}")
    noises = estimates.checked_noise_covariance(noise_covariance, rx_antennas, draws)
    return {
        "error": estimates.checked_error(error, len(rx_antennas), antennas, draws),
        "error_covariance": estimates.checked_error_covariance(error_covariance, len(rx_antennas), antennas, draws),
        "noise_covariance": noises and ByUser(noises),
        "hardening": bool(hardening),
    }


def of_gains(gains: ArrayLike, is_stack: bool) -> dict[str, Any]:
    """The links, transmitters and senders of pairs with one antenna at each end."""
    numbers = as_numbers("gains", gains)
    if numbers.ndim != 2 + is_stack or numbers.shape[-1] != numbers.shape[-2] or not numbers.shape[-1]:
        axes = "(draws, receivers, transmitters)" if is_stack else "(receivers, transmitters)"
        raise InputError(f"gains must be {axes}, with a transmitter for each receiver, but has shape {numbers.shape}")
    is_finite = np.isfinite(numbers)
    if (wrong := is_finite & ((numbers.imag != 0) | (numbers.real < 0))).any():
        raise InputError(
            f"gains are linear powers, |h|², and must be real and not negative, but the one at index "
            f"{np.argwhere(wrong)[0].tolist()} is {np.real_if_close(numbers[wrong][0]).item():g}"
        )
    pairs = numbers.shape[-1]
    return {
        "h": np.sqrt(np.where(is_finite, numbers.real, np.abs(numbers))),
        "transmitters": [1] * pairs,
        "senders": [[pair] for pair in range(pairs)],
    }


def _weights(value: ArrayLike | None, users: int) -> Real:
    weights = np.array(_levels("weights", 1.0 if value is None else value, users, "user", None))
    if not np.isfinite(weights).all() or not weights.any():
        raise InputError(f"weights must be finite and not all 0, but are {brief(weights)}")
    weights.flags.writeable = False
    return weights


def _levels(name: str, value: ArrayLike, count: int, thing: str, draws: int | None) -> Real:
    """Numbers that are not negative, one for each of `count` things, as (count,) or (draws, count)."""
    numbers = as_numbers(name, value) if name == "weights" else as_powers(name, value)
    if numbers.imag.any(where=~np.isnan(numbers.real)):
        raise InputError(f"{name} must be real, but is complex")
    levels = numbers.real.copy()
    if (levels < 0).any():
        raise InputError(f"{name} is linear and must not be negative, but is {levels[levels < 0].flat[0]:g}")
    if draws is not None and (levels.shape in ((draws, count), (draws, 1)) or (count, levels.shape) == (1, (draws,))):
        return np.broadcast_to(levels.reshape(draws, levels.shape[1] if levels.ndim == 2 else 1), (draws, count))
    if levels.size not in (1, count) or levels.squeeze().ndim > 1:
        choices = f"one for each {thing} ({count})" + ("" if draws is None else f", or shaped ({draws}, {count})")
        raise InputError(f"{name} must be a number or {choices}, but has shape {levels.shape}")
    if np.isnan(levels).any():
        raise InputError(f"{name} must be a number, but is NaN")
    return np.broadcast_to(levels.ravel(), (count,) if draws is None else (draws, count))


def _total(value: ArrayLike, draws: int | None) -> Real:
    numbers = as_powers("total_power", value)
    if numbers.size not in (1, draws) or numbers.squeeze().ndim > 1:
        choices = "one number" if draws is None else f"a number or one for each draw ({draws})"
        raise InputError(f"total_power limits all antennas together, so it is {choices}, but has shape {numbers.shape}")
    return _levels("total_power", numbers.reshape(-1) if numbers.ndim else numbers, 1, "network", draws)[..., 0]


def _check_bounded(
    power: Real | None, antenna_power: Real | None, total_power: Real | None, transmitters: Sequence[int]
) -> None:
    """An infinite budget in only some of a stack's draws costs those draws."""
    if power is None and antenna_power is None and total_power is None:
        raise InputError("the limits bound nothing: give power, antenna_power or total_power")
    is_free = np.atleast_2d(unbounded_antennas(power, antenna_power, total_power, transmitters))
    if is_free.any() and is_free.any(axis=1).all():
        raise InputError(
            f"nothing bounds the power of antenna {is_free[0].argmax()}: give it a finite power, antenna_power or "
            "total_power"
        )


def unbounded_antennas(
    power: Real | None, antenna_power: Real | None, total_power: Real | None, transmitters: Sequence[int]
) -> NDArray[np.bool_]:
    """([draws,] antennas): those that no finite budget covers. At least one kind of budget is given."""
    is_free = np.ones(sum(transmitters), bool)
    if power is not None:
        is_free = is_free & np.repeat(np.isinf(power), transmitters, axis=-1)
    if antenna_power is not None:
        is_free = is_free & np.isinf(antenna_power)
    if total_power is not None:
        is_free = is_free & np.isinf(total_power)[..., None]
    return is_free


def _protected(protect: Any, link_shape: tuple[int, ...], draws: int | None) -> tuple[tuple[Complex, Any], ...]:
    """The pairs (g, limit) of the protected receivers, in which each g has the leading axes of h."""
    outer, antennas = link_shape[:-2], link_shape[-1]
    if not isinstance(protect, Iterable | None) or isinstance(protect, str):
        raise InputError(f"protect must be a list of pairs (g, limit), but is {protect!r}")
    pairs = []
    for index, pair in enumerate(() if protect is None else protect):
        if not isinstance(pair, list | tuple) or len(pair) not in (2, 3):
            raise InputError(f"protect lists pairs (g, limit) or (g, limit, variance), but entry {index} is neither")
        numbers = as_numbers(f"g of protected receiver {index}", pair[0])
        g = np.atleast_2d(numbers)
        if draws is not None and g.ndim == 3 and len(outer) == 2:
            g = g[:, None]  # the same on every tone
        leading = g.shape[:-2]
        fits = len(leading) in (0, len(outer)) and all(a in (1, b) for a, b in zip(leading, outer, strict=False))
        if not fits or g.shape[-1] != antennas or g.shape[-2] == 0:
            wanted = ", ".join([*map(str, outer), "rx", str(antennas)])
            raise InputError(
                f"protect: g of protected receiver {index} has shape {numbers.shape}, but h needs ({wanted})"
                + (f" or (rx, {antennas})" if outer else "")
            )
        limit = _levels(f"protect: the limit of protected receiver {index}", pair[1], 1, "receiver", draws)
        g, name = np.broadcast_to(g, outer + g.shape[-2:]), f"protected receiver {index}"
        if len(pair) == 3:
            variance = _levels(f"protect: the error's variance at {name}", pair[2], 1, "receiver", draws)[..., 0]
            g = estimates.with_error_rows(name, g, variance) if variance.any() else g
        pairs.append((g, limit[..., 0]))
    return tuple(pairs)


# Who serves whom: the transmitters' antennas, each user's senders, and whether those sets are nested.


SenderSets = tuple[tuple[int, ...], ...]

_MOST_TRANSMITTERS = 1_000_000
_EQUAL_TRANSMITTERS = re.compile(r"(?:(?P<count>\d{1,9})[x×*])?(?P<antennas>\d{1,9})", re.IGNORECASE)
_TWO_READINGS = (
    "senders is read as lists of the transmitters 0 and 1, but it also fits a table of who serves whom. For the table, "
    "make it Boolean (logical in MATLAB); to keep the lists, give each in rising order and without repeats"
)


def transmitters_in(text: str) -> list[int] | None:
    """Each transmitter's antennas, from "4,4", or from "100x4" for 100 that have 4 each. None for another text."""
    words = re.split(r"[\s,]+", re.sub(r"\s*([xX×*])\s*", r"\1", text.strip()))
    sizes: list[int] = []
    for word in words:
        if not (written := _EQUAL_TRANSMITTERS.fullmatch(word)):
            return None
        count = int(written["count"] or 1)
        if len(sizes) + count > _MOST_TRANSMITTERS:
            raise InputError(f"transmitters = {brief(text)} are more than {_MOST_TRANSMITTERS:,}")
        sizes += [int(written["antennas"])] * count
    return sizes


def checked_transmitters(value: Any, antennas: int) -> tuple[int, ...]:
    if value is None:
        return (antennas,)
    sizes = transmitters_in(value) if isinstance(value, str) else None
    if sizes is None:
        sizes = _whole_numbers("transmitters", value)
    if sum(sizes) != antennas or min(sizes) < 1:
        hint = ""
        if len(sizes) == 1 and 0 < sizes[0] < antennas and antennas % sizes[0] == 0:
            count, size = sizes[0], antennas // sizes[0]
            hint = f'. "{count}x{size}" is {counted(count, "transmitter")} with {counted(size, "antenna")} each'
            hint += "" if count == size else f', and "{size}x{count}" is {size} with {count}'
        raise InputError(
            f"transmitters lists each transmitter's antennas, at least 1, and must add up to the {antennas} "
            f"columns of h, but is {brief(sizes)}{hint}"
        )
    return tuple(sizes)


def checked_senders(value: Any, users: int, transmitters: int) -> SenderSets:
    """Each user's transmitters in rising order, from lists of them or from a table of who serves whom."""
    sets, warning = read_senders(value, users, transmitters)
    if warning:
        warnings.warn(warning, DoubtfulReading, stacklevel=4)
    return sets


def read_senders(value: Any, users: int, transmitters: int) -> tuple[SenderSets, str]:
    """Each user's transmitters, and a warning if they could be read in another way, for a file's notes."""
    if value is None:
        return (tuple(range(transmitters)),) * users, ""
    value = as_plain_arrays(value.toarray() if hasattr(value, "toarray") else value)
    if hasattr(value, "__array__"):  # a data frame would give its labels, and a matrix its rows as matrices
        value = np.asarray(value).tolist()
    if not isinstance(value, Iterable) or isinstance(value, str):
        raise InputError(f"senders must list the transmitters of each of the {users} users, but is {brief(value)}")
    rows = [sorted(row) if isinstance(row, set | frozenset) else row for row in value]
    lists = [_whole_numbers(f"senders of user {user}", row) for user, row in enumerate(rows)]
    is_boolean = any(np.asarray(row).dtype == bool for row in rows)
    is_binary = len(set(map(len, lists))) == 1 and all(set(indices) <= {0, 1} for indices in lists)
    if is_boolean and not is_binary:
        raise InputError(
            f"senders holds Booleans, so it must be a table of who serves whom, (users, transmitters) = "
            f"({users}, {transmitters}), but is {brief(value)}"
        )
    if is_binary and (is_boolean or _can_only_be_a_table(np.array(lists), transmitters)):
        if np.squeeze(rows[0]).ndim > 1:
            raise InputError("senders has a table for each draw, but all draws share one: solve each set of them apart")
        return _sets_of_table(np.array(lists, bool), users, transmitters), ""
    if len(lists) != users:
        raise InputError(
            f"senders must list the transmitters of each of the {users} users, but has {counted(len(lists), 'row')}: "
            f"{brief(value)}"
        )
    sets = tuple(tuple(sorted(set(indices))) for indices in lists)
    for user, indices in enumerate(sets):
        if indices and not 0 <= indices[0] <= indices[-1] < transmitters:
            raise InputError(
                f"senders of user {user} are {brief(list(indices))}, but the transmitters are 0 to {transmitters - 1}"
            )
    fits_a_table = is_binary and len(lists[0]) == transmitters == 2
    return sets, _TWO_READINGS if fits_a_table and any(indices != [0, 1] for indices in lists) else ""


def _can_only_be_a_table(entries: NDArray[np.int_], transmitters: int) -> bool:
    """Rows of 0 and 1 are lists too, unless they are too long to list those two, or all say 1 of one transmitter."""
    return entries.shape[1] > 2 or (entries.shape[1] == transmitters == 1 and bool(entries.all()))


def _sets_of_table(serves: NDArray[np.bool_], users: int, transmitters: int) -> SenderSets:
    if users == 1 and serves.shape == (transmitters, 1):  # one user's row, without the brackets around it
        serves = serves.T
    if serves.shape != (users, transmitters):
        hint = ": transpose it" if serves.shape == (transmitters, users) else ""
        if transmitters == 1 and len(serves) == users:
            hint = ": give transmitters too, which says how many antennas each has"
        raise InputError(
            f"senders is a table of who serves whom, so it must be (users, transmitters) = ({users}, {transmitters}), "
            f"but is {serves.shape}{hint}"
        )
    return tuple(tuple(np.flatnonzero(row).tolist()) for row in serves)


def _whole_numbers(name: str, value: Any) -> list[int]:
    numbers = as_numbers(name, sorted(value) if isinstance(value, set | frozenset) else value).ravel()
    if not np.isfinite(numbers).all() or (numbers != numbers.real.round()).any():
        raise InputError(f"{name} must hold whole numbers, but is {brief(value)}")
    return [int(number) for number in numbers.real]


def by_senders_and_weight(senders: Any, weights: Any) -> tuple[int, ...]:
    """The users in the order of encoding: larger sets of senders first, then larger weights."""
    return tuple(sorted(range(len(senders)), key=lambda user: (-len(senders[user]), -weights[user])))


def nesting_fault(senders: Any, weights: Any) -> str:
    """Why dirty-paper coding has no order that is known to be best, or nothing."""
    for first, second in pairwise(by_senders_and_weight(senders, weights)):
        if not set(senders[second]) <= set(senders[first]):
            return (
                f"senders of users {first} and {second} are not nested: {brief(list(senders[first]))} and "
                f"{brief(list(senders[second]))}. One set must contain the other"
            )
        if weights[second] > weights[first]:
            return (
                f"weights of users {first} and {second} go against the chain: more transmitters know user {first}'s "
                f"message, so its weight ({weights[first]:g}) must be at least user {second}'s ({weights[second]:g})"
            )
    return ""
