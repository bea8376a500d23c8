"""What a network says of estimated channels and coloured noise: checking those arguments, and their one kept shape.

User k's true link is its estimate h[k] plus an error of mean 0, each of whose rows e has the covariance C_k = E[e†e].
`draws` is None for a single network. In a stack, NaN or infinity in one draw's own numbers costs only that draw.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios.arrays import Complex, Real, as_numbers, as_plain_arrays
from mccbench.scenarios.decibels import as_powers
from mccbench.scenarios.errors import InputError

ROUNDING = 32 * float(np.finfo(np.float32).eps)  # of a covariance's largest entry
DOUBLE_ROUNDING = 1e-14  # of its largest eigenvalue
MOST_PROTECTED_ENTRIES = 2**24  # of one estimated receiver's rows in one draw


def checked_error(value: ArrayLike | None, users: int, antennas: int, draws: int | None) -> Real | None:
    """The variance of each link's entries, ([draws,] users, tx). None where all are 0."""
    if value is None:
        return None
    numbers = as_powers("error", value)
    if numbers.imag.any(where=np.isfinite(numbers)):
        raise InputError("error holds variances and must be real, but is complex: give matrices as error_covariance")
    table = _as_table(numbers.real, users, antennas, draws)
    is_wrong = table < 0 if len(table) > 1 else ~((table >= 0) & (table < np.inf))
    if is_wrong.any():
        draw, user, antenna = np.argwhere(is_wrong)[0]
        raise InputError(
            f"error of user {user}{_in_draw(draw, table)} is a variance and must be finite and not negative, but is "
            f"{table[draw, user, antenna]:g}"
        )
    return _for_each_draw(table, (users, antennas), draws) if table.any() else None


def _as_table(variances: Real, users: int, antennas: int, draws: int | None) -> Real:
    """(draws, users, tx), with the length 1 on each axis that is left out. A shape with two meanings is refused."""
    sizes = {"draws": draws or 1, "users": users, "tx": antennas}
    meanings = {0: [""], 1: ["draws", "users", "tx"], 2: ["users tx", "draws users"], 3: ["draws users tx"]}
    fitting: dict[tuple[int, ...], str] = {}
    for meaning in meanings.get(variances.ndim, []):
        axes = dict(zip(meaning.split(), variances.shape, strict=True))
        if all(length in (1, sizes[axis]) for axis, length in axes.items()):
            fitting.setdefault(tuple(axes.get(axis, 1) for axis in sizes), ", ".join(axes))
    if variances.shape == (users, antennas):  # the documented shape
        return variances[None].copy()
    if len(fitting) == 1:
        return variances.reshape(next(iter(fitting))).copy()
    wanted = f"(users, tx) = ({users}, {antennas})" + ("" if draws is None else f", or ({draws}, {users}, {antennas})")
    if not fitting:
        raise InputError(f"error must be a number or {wanted}, but has shape {variances.shape}")
    readings = " or ".join(f"({meaning})" for meaning in fitting.values())
    raise InputError(
        f"error has shape {variances.shape}, which can mean {readings}: give it as {wanted}, with a length of 1 on "
        "each axis along which it does not change"
    )


def checked_error_covariance(value: ArrayLike | None, users: int, antennas: int, draws: int | None) -> Complex | None:
    """Each user's C_k, ([draws,] users, tx, tx). None where all are 0."""
    if value is None:
        return None
    matrices, shape = as_numbers("error_covariance", value), (users, antennas, antennas)
    if matrices.shape not in (shape[1:], shape, (draws, *shape), (1, *shape)):
        wanted = f"(users, tx, tx) = {shape}" + ("" if draws is None else f", or {(draws, *shape)}")
        raise InputError(f"error_covariance must be {wanted}, but has shape {matrices.shape}")
    matrices = np.array(matrices, ndmin=4, copy=None)
    by_user = [
        _covariances(f"error_covariance of user {user}", own) for user, own in enumerate(matrices.swapaxes(0, 1))
    ]
    return _for_each_draw(np.stack(by_user, axis=1), shape, draws) if matrices.any() else None


def checked_noise_covariance(value: Any, rx_antennas: list[int], draws: int | None) -> list[Complex] | None:
    """For each user, the covariance of its noise: ([draws,] rx, rx)."""
    if value is None:
        return None
    covariances = []
    for user, given in enumerate(_by_user(as_plain_arrays(value), len(rx_antennas), draws)):
        name, shape = f"noise_covariance of user {user}", (rx_antennas[user],) * 2
        matrices = as_numbers(name, given)
        if matrices.shape not in (shape, (1, *shape), (draws, *shape)) and not matrices.size == shape[0] == 1:
            wanted = f"(rx, rx) = {shape}" + ("" if draws is None else f", or {(draws, *shape)}")
            raise InputError(f"{name} must be {wanted}, but has shape {matrices.shape}")
        matrices = _covariances(name, matrices.reshape(-1, *shape), is_definite=True)
        covariances.append(_for_each_draw(matrices, shape, draws))
    return covariances


def _by_user(value: Any, users: int, draws: int | None) -> list[Any]:
    """One matrix serves all users. An array of four axes has the draws first, and anything else the users."""
    try:
        array = np.asarray(value, np.complex128)
    except (TypeError, ValueError):  # the users differ in antennas
        parts = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    else:
        is_by_user = array.ndim in (1, 3) or (array.ndim == 4 and (draws is None or isinstance(value, tuple)))
        parts = list(array) if is_by_user else list(array.swapaxes(0, 1)) if array.ndim == 4 else [array] * users
        if array.ndim == 4 and isinstance(value, list) and draws == users > 1:
            raise InputError(
                f"noise_covariance is a list of {users}, which can mean the users or the draws: give one array, "
                "(draws, users, rx, rx)"
            )
        if array.ndim == 4 and isinstance(value, list) and array.shape[:2] == (users, draws):
            parts = list(array)
    if len(parts) != users:
        raise InputError(f"noise_covariance must have a matrix for each of the {users} users, but has {len(parts)}")
    return parts


def _covariances(name: str, matrices: Complex, is_definite: bool = False) -> Complex:
    """The nearest covariances to (draws, n, n), which may differ from them only by single-precision rounding."""
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    if len(matrices) == 1 and not is_finite[0]:
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    finite = np.where(is_finite[:, None, None], matrices, np.eye(matrices.shape[1]))
    hermitian, size = (finite + finite.conj().mT) / 2, np.abs(finite).max(axis=(1, 2))
    if (is_skew := np.abs(finite - hermitian).max(axis=(1, 2)) > ROUNDING * size).any():
        raise InputError(f"{name}{_in_draw(is_skew.argmax(), matrices)} is not Hermitian, so it is no covariance")
    least, largest = np.linalg.eigvalsh(hermitian)[:, [0, -1]].T
    if (is_wrong := least <= DOUBLE_ROUNDING * largest if is_definite else least < -ROUNDING * largest).any():
        draw = is_wrong.argmax()
        quality = "positive definite" if is_definite else "positive semidefinite"
        hint = (
            ". It must include the receiver's own noise" if is_definite and least[draw] > -ROUNDING * size[draw] else ""
        )
        raise InputError(
            f"{name}{_in_draw(draw, matrices)} is not {quality}: it has the eigenvalue {least[draw]:.3g}{hint}"
        )
    if (is_short := least < -DOUBLE_ROUNDING * largest).any():  # so that solvers and judges all see one matrix
        powers, directions = np.linalg.eigh(hermitian[is_short])
        clipped = directions * powers.clip(0)[:, None] @ directions.conj().mT
        hermitian[is_short] = (clipped + clipped.conj().mT) / 2
    return np.where(is_finite[:, None, None], hermitian, np.nan)


def with_error_rows(name: str, g: Complex, variance: Real) -> Complex:
    """An estimated protected receiver as a known one, which hears as much as it does on average: ‖gV‖² + ε·rx·‖V‖².

    `variance` is a number, or (draws,). The error becomes a row for each transmit antenna, below the rows of g.
    """
    *outer, rows, antennas = g.shape
    if (entries := g[(0,) * np.ndim(variance)].size // rows * antennas) > MOST_PROTECTED_ENTRIES:
        raise InputError(
            f"{name} is estimated, which takes tones × tx² = {entries:,} entries, of at most {MOST_PROTECTED_ENTRIES:,}"
        )
    amplitude = np.sqrt(rows * variance).reshape(np.shape(variance) + (1,) * (g.ndim - np.ndim(variance)))
    with np.errstate(invalid="ignore"):
        error_rows = np.broadcast_to(amplitude * np.eye(antennas), (*outer, antennas, antennas))
    return np.concatenate([g, error_rows], axis=-2)


def noise_whitener(covariance: Complex) -> Complex:
    """W with W·R·W† = I, for covariances R on the last two axes. One that is not finite gives NaN."""
    is_finite = np.isfinite(covariance).all(axis=(-2, -1), keepdims=True)
    powers, directions = np.linalg.eigh(np.where(is_finite, covariance, np.eye(covariance.shape[-1])))
    return np.where(is_finite, directions.conj().mT / np.sqrt(powers)[..., None], np.nan)


def _in_draw(draw: Any, table: NDArray[Any]) -> str:
    return f" in draw {draw}" if len(table) > 1 else ""


def _for_each_draw(table: NDArray[Any], shape: tuple[int, ...], draws: int | None) -> NDArray[Any]:
    return np.broadcast_to(table[0], shape) if draws is None else np.broadcast_to(table, (draws, *shape))
