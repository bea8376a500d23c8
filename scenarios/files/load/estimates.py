"""A network's errors, noise covariances and hardening: as the options state them, or else from the variables beside h.

An array's axes are those after its selector's @, those in a variable such as `error_axes`, or the only ones that fit.
"""

import itertools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.estimates import ROUNDING
from mccbench.scenarios.files.amounts import is_selector
from mccbench.scenarios.files.axes import LINK, Names, Reading, StoredArrays, base_of, parse_names
from mccbench.scenarios.files.load.keywords import KeywordFinder, SiblingVariables
from mccbench.scenarios.files.notes import option, option_and_keyword, warning
from mccbench.scenarios.files.selector import Selection
from mccbench.scenarios.files.text import parse_array
from mccbench.scenarios.files.tree import Array, Booleans, describe, is_numeric, padded, shape_text
from mccbench.scenarios.network_fields import ByUser
from mccbench.scenarios.wording import brief

# Each array's axes in a stack. Of two with one name, the first counts a matrix's rows.
ESTIMATE_AXES: dict[str, Names] = {
    "error": ("draw", "user", "tx"),
    "error_covariance": ("draw", "user", "tx", "tx"),
    "noise_covariance": ("draw", "user", "rx", "rx"),
}
_STANDS_FOR = {"error": "error_covariance", "error_covariance": "error", "noise_covariance": "noise"}
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


def find_hardening(setting: object, finder: KeywordFinder) -> bool:
    if isinstance(setting, str) and setting.strip().lower() not in _TRUTH:
        selection = finder.sources.select("hardening", setting)
    elif setting is not None:
        if (truth := _truth_of(setting)) is None:
            raise InputError(f"hardening must be True or False, but is {brief(setting)}")
        return truth
    elif found := finder.siblings.selection("hardening"):
        selection = found
    else:
        return False
    node = selection.items[0] if selection.items else np.empty(0)
    truth = _truth_of(node)
    if any(_truth_of(item) != truth for item in selection.items):
        raise InputError(f"hardening must be the same in every network, but {selection.label} differs")
    if truth is not None:
        finder.notes.append(f"hardening is {selection.label}: {str(truth).lower()}")
    elif setting is not None:
        raise InputError(f"hardening must be true or false, but {selection.label} is {describe(node)}")
    else:
        finder.notes.append(warning(f"{selection.label} is neither true nor false, so only --hardening turns it on"))
    return bool(truth)


def _truth_of(node: Any) -> bool | None:
    node = node.table if isinstance(node, Booleans) else node
    if isinstance(node, str):
        return _TRUTH.get(node.strip().lower())
    is_one_number = isinstance(node, int | np.generic) or (is_numeric(node) and node.size == 1)
    return {0: False, 1: True}.get(np.asarray(node).item()) if is_one_number else None


class EstimateFinder:
    """Finds the arrays of `ESTIMATE_AXES` for the links `h`, which were picked by `source`."""

    def __init__(self, finder: KeywordFinder, h: Reading, source: Selection) -> None:
        self._finder, self._source, self._rx_antennas = finder, source, h.sizes.rx_antennas
        self._order_of_h = list(dict.fromkeys(map(base_of, h.names)))
        sizes = h.sizes
        self._sizes = {"draw": sizes.draws, "user": sizes.users, "tx": sizes.tx_antennas, "rx": max(sizes.rx_antennas)}
        self.taken: set[str] = set()  # the names of the variables that were read

    def keywords(self, options: Mapping[str, Any]) -> dict[str, Any]:
        found = {}
        for name in ESTIMATE_AXES:
            setting = options.get(name)
            setting = os.fspath(setting) if isinstance(setting, os.PathLike) else setting
            if (setting := self._beside_h(name, options) if setting is None else setting) is not None:
                found[name] = self._error(setting) if name == "error" else self._covariances(name, setting)
        return found

    def _beside_h(self, name: str, options: Mapping[str, Any]) -> str | None:
        """The selector of the variable with this name, unless an option stands in its place."""
        siblings, notes = self._finder.siblings, self._finder.notes
        variable = next((variable for variable in siblings.named(name) if 0 not in variable.shape), None)
        if variable is None or (name == "error" and isinstance(variable.stored, dict)):
            return None
        label, rival = f"{siblings.document.path.name}:{variable.selector}", _STANDS_FOR[name]
        if options.get(rival) is not None:
            notes.append(f"not used: {label}, since {option(rival)} stands in its place")
        elif name == "error" and not _recorded_axes(name, siblings, variable.selector):  # may be a simulation's
            how = option_and_keyword(name, variable.selector)
            notes.append(
                warning(
                    f"{label} is not used. If it holds the variances of the estimates' errors, give {how}; "
                    "--error 0 says that it does not"
                )
            )
        else:
            is_in_main = siblings.document is self._finder.sources.main
            return variable.selector if is_in_main else f"{siblings.document.path.resolve()}:{variable.selector}"
        return None

    def _error(self, setting: object) -> Any:
        amount = self._finder.stated("error", setting)
        if (selection := amount.selection) is None:
            return amount.values
        values, places = amount.values, selection.places
        if selection.many and values.ndim == 2:
            values = values[places]
        if selection.transposed and values.ndim > 2:
            raise InputError(f"error ({selection.label}) has {values.ndim} axes: name them after @, with no transpose")
        table = self._laid_out("error", values.T if selection.transposed else values, selection)
        self._finder.notes[-1] += ", converted from decibels" if amount.unit.startswith("db") else ""
        return np.broadcast_to(table, (len(table), self._sizes["user"], self._sizes["tx"]))

    def _covariances(self, name: str, setting: Any) -> Any:
        size = self._sizes[ESTIMATE_AXES[name][-1]]
        if not isinstance(setting, str):
            matrices = _with_numbers(name, setting)
            if not isinstance(matrices, int | float):
                return matrices
        elif is_selector(setting):
            selection = self._finder.sources.select(name, setting)
            matrices = self._laid_out(name, _joined_cells(name, selection), selection)
            matrices = matrices.mT if selection.transposed else matrices
            matrices = matrices.conj() if selection.conjugated else matrices
            self._warn_of_columns(name, matrices, selection)
            return self._for_each_user(name, matrices)
        if (variance := self._finder.stated(name, setting).values).size != 1:
            raise InputError(f"{name} must be a selector, or one number for white noise, but is {brief(setting)}")
        return self._for_each_user(name, variance.item() * np.eye(size)[None, None], is_white=True)

    def _for_each_user(self, name: str, matrices: Array, is_white: bool = False) -> Any:
        """What a stack takes. A user with fewer antennas loses its padding, which is zeros or the identity's rows."""
        matrices = np.broadcast_to(matrices, (len(matrices), self._sizes["user"], *matrices.shape[2:]))
        if name == "error_covariance":
            return matrices
        for user, rows in enumerate(self._rx_antennas):
            padding = matrices[:, user, rows:]
            if not is_white and ((np.abs(padding) > 0) & (padding != np.eye(matrices.shape[-1])[rows:])).any():
                raise InputError(f"{name} of user {user} must be (rx, rx) = ({rows}, {rows}), but has more rows")
        return ByUser(matrices[:, user, :rows, :rows] for user, rows in enumerate(self._rx_antennas))

    def _laid_out(self, name: str, array: Array, selection: Selection) -> Array:
        """Bring a stored array into the axes of a stack, with the length 1 along those that it lacks."""
        wanted, subject = ESTIMATE_AXES[name], f"{selection.label} ({shape_text(array.shape) or 'a number'})"
        self.taken.add(selection.name)
        if selection.axes is not None:
            readings = self._fitting(array, [parse_names(selection.axes, LINK)], wanted, is_stated=True)
        else:
            recorded = None if selection.transposed and name == "error" else _axes_beside(name, selection)
            readings = self._fitting(array, [recorded] if recorded else [], wanted, is_stated=True)
            readings = readings or self._fitting(array, _namings(wanted, selection), wanted)
        if not readings:
            sizes = ", ".join(f"{axis} ({self._sizes[axis]:,})" for axis in wanted)
            raise InputError(
                f"{name}: {subject} does not fit h. Its axes must be {sizes}, which @ at the selector's end names in "
                "their order. It is the same on every tone, and may be for every draw or user"
            )
        names = self._chosen(name, subject, readings) if len(readings) > 1 else next(iter(readings))
        self._finder.notes.append(f"{name} is {subject}" + (f" as {','.join(names)}" if names else ""))
        return readings[names]

    def _fitting(
        self, array: Array, namings: list[Names], wanted: Names, is_stated: bool = False
    ) -> dict[Names, Array]:
        """The array in the `wanted` axes under each naming that fits, by the names of its long axes."""
        readings, long = {}, [length for length in array.shape if length > 1]
        for naming in namings:
            if is_stated and len(naming) == array.ndim:
                names = tuple(name for name, length in zip(naming, array.shape, strict=True) if length > 1)
            else:
                names = tuple(name for name in naming if self._sizes.get(name) != 1)
            counts = {name: wanted.count(name) for name in names}
            if len(wanted) == 4 and self._sizes[wanted[-1]] > 1:  # a matrix has both of its axes
                counts[wanted[-1]] = 2
            if [self._sizes.get(name) for name in names] == long and all(
                names.count(name) == count for name, count in counts.items()
            ):
                order = sorted(range(len(names)), key=[wanted.index(name) for name in names].__getitem__)
                shape = [self._sizes[name] if name in names else 1 for name in wanted]
                readings[names] = array.reshape(long).transpose(order).reshape(shape)
        return readings

    def _chosen(self, name: str, subject: str, readings: dict[Names, Array]) -> Names:
        """The one of several readings that the format and h agree on. Without one, the selector has to say."""
        if name == "error":
            is_turned = self._source.transposed or not self._follows_h(("user", "tx"))
            is_square = self._sizes["user"] == self._sizes["tx"]
            likely = [names for names in readings if names == ("user", "tx") or self._follows_h(names)]
            likely = [] if is_square and is_turned else likely
        else:
            rivals = [names for names, matrices in readings.items() if _are_hermitian(matrices)] or [*readings][:1]
            if all(np.array_equal(readings[names], readings[rivals[0]], equal_nan=True) for names in rivals):
                return rivals[0]
            readings = {names: readings[names] for names in rivals}
            likely = [names for names in rivals[:1] if self._follows_h(tuple(n for n in names if n in LINK[:2]))]
            likely = [names for names in likely if len(names) > 1]  # a vector has no convention
        if len(likely) == 1:
            return likely[0]
        choices = " or ".join(f"@{','.join(names)}" for names in readings)
        raise InputError(f"{name}: the axes of {subject} have several meanings. End its selector with {choices}")

    def _follows_h(self, names: Names) -> bool:
        shared = [name for name in names if name in self._order_of_h]
        return shared == [name for name in self._order_of_h if name in names]

    def _warn_of_columns(self, name: str, matrices: Array, selection: Selection) -> None:
        """Where a user's link is a column e, the usual E[ee†] is the conjugate of the covariance of the row eᵀ."""
        rows = "rx" if "rx" in self._order_of_h else "user"
        has_columns = self._follows_h((rows, "tx")) == self._source.transposed
        is_settled = selection.axes or selection.conjugated or selection.transposed or _axes_beside(name, selection)
        is_doubtful = name == "error_covariance" and has_columns and not self._source.conjugated and not is_settled
        if is_doubtful and (np.abs(matrices.imag) > 0).any():
            self._finder.notes.append(
                warning(
                    f"h has a column for each user and is not conjugated, but {selection.label} is taken as E[e'*e] "
                    "for a row e. If it is E[e*e'] of those columns, put conj( ) around h for y = h'*w, or around the "
                    "covariance for y = h.'*w; naming its axes after @ keeps this reading"
                )
            )


def _namings(wanted: Names, selection: Selection) -> list[Names]:
    """The names that an array may have without saying so, with the format's usual ones first."""
    if len(wanted) == 3:
        subsets = [(), ("user",), ("tx",), ("draw",), ("user", "tx"), ("draw", "user"), wanted]
        return [names for subset in subsets for names in itertools.permutations(subset)]
    matrix, outer = wanted[2:], [(), ("user",), ("draw", "user"), ("user", "draw"), ("draw",)]
    last, first = [(*names, *matrix) for names in outer], [(*matrix, *names[::-1]) for names in outer]
    if selection.many:
        return [*last, ("user", *matrix, "draw"), ("draw", *matrix, "user")]
    return first + last if selection.document.matlab else last + first


def _axes_beside(name: str, selection: Selection) -> Names | None:
    if not selection.name.lower().startswith(name):
        return None
    siblings = SiblingVariables(selection, selection.document)
    return _recorded_axes(name, siblings, f"{selection.parent}.{selection.name}".removeprefix("."))


def _recorded_axes(name: str, siblings: SiblingVariables, selector: str) -> Names | None:
    """The axes of a variable that we wrote: those that `save_networks` records, or those of a suite's export."""
    if text := siblings.text(f"{name}_axes"):
        return parse_names(text, LINK)
    knows = siblings.named("knows") if siblings.named("id") else []
    if not knows or knows[0].selector.rpartition(".")[0] != selector.rpartition(".")[0]:
        return None
    draw, user, *antennas = ESTIMATE_AXES[name]
    return (*antennas, user, draw) if siblings.document.matlab else ESTIMATE_AXES[name]


def _joined_cells(name: str, selection: Selection) -> Array:
    """One array with the cells' axes first, in which smaller matrices have rows and columns of zeros."""
    arrays = StoredArrays.of(name, selection, LINK).arrays
    if not selection.many:
        return arrays[0]
    rows = 0 if selection.document.matlab else -2
    if len({array.shape for array in arrays}) > 1:
        arrays = [np.atleast_2d(array) for array in arrays]
        size = max(array.shape[rows] for array in arrays)
        arrays = [padded(padded(array, rows, size), rows + 1, size) for array in arrays]
    if len({array.shape for array in arrays}) > 1:
        raise InputError(f"{name}: the cells of {selection.label} must be square matrices, or stacks of one length")
    return np.asarray(np.stack(arrays)[selection.places])


def _with_numbers(name: str, value: Any) -> Any:
    """Nested lists, in which a suite has to write complex entries as texts, with numbers for those."""
    if isinstance(value, list):
        return [_with_numbers(name, entry) for entry in value]
    try:
        return parse_array([value]).item() if isinstance(value, str) else value
    except ValueError as error:
        raise InputError(f"{name} must hold numbers, but {error}") from None


def _are_hermitian(matrices: Array) -> bool:
    matrices = np.where(np.isfinite(matrices), matrices, 0)[np.isfinite(matrices).all(axis=(2, 3))]
    return bool(np.abs(matrices - matrices.conj().mT).max(initial=0) <= 2 * ROUNDING * np.abs(matrices).max(initial=0))
