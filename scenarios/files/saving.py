"""Writing channels and networks so that the loaders read them back exactly, and replacing any file atomically."""

import json
import math
import os
import struct
import sys
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from mccbench.scenarios.channel import LEVELS, LINKS, Channel, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.load.channels import MANY_RECEIVE_ANTENNAS
from mccbench.scenarios.files.load.estimates import ESTIMATE_AXES
from mccbench.scenarios.files.load.several import NETWORK_LEVELS, is_shared
from mccbench.scenarios.files.text import format_number
from mccbench.scenarios.files.tree import Array, padded
from mccbench.scenarios.network import Network, NetworkStack

T = TypeVar("T")

VARIABLE_SUFFIXES = (".mat", ".npz", ".json", ".toml")

# The codes of a MAT-file's data types and classes.
_INT8, _INT32, _UINT32, _MATRIX, _UTF16 = 1, 5, 6, 14, 17
_CELL, _CHAR = 1, 4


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


def save_networks(path: str | os.PathLike[str], stack: NetworkStack | Network) -> None:
    """Write networks as `.mat` (draws last), `.npz`, `.json` or `.toml`, with a variable for each keyword."""
    target = checked_target(path, VARIABLE_SUFFIXES)
    stack = NetworkStack.of(stack) if isinstance(stack, Network) else stack
    axes = ["draw", "user", "tone", "rx", "tx"] if stack.has_tones else ["draw", "user", "rx", "tx"]
    variables = {
        "axes": np.array(",".join(matlab_order(axes) if target.suffix.lower() == ".mat" else axes)),
        **_links("h", "rx_antennas", stack.h),
        "transmitters": np.array(stack.transmitters),
        "senders": np.array(";".join(",".join(map(str, senders)) for senders in stack.senders)),
        "weights": stack.weights,
    }
    levels = {name: getattr(stack, name) for name in NETWORK_LEVELS}
    if stack.protect:
        links, limits = zip(*stack.protect, strict=True)
        variables |= _links("g", "g_rx_antennas", links)
        levels["interference"] = np.stack(limits, axis=1)
    for name, level in levels.items():
        if level is not None:
            variables[name] = np.asarray(level[0]) if is_shared(level) else level
    write_variables(target, variables | estimate_variables(stack, target.suffix.lower() == ".mat"))


def estimate_variables(stack: NetworkStack, is_mat: bool) -> dict[str, Array]:
    """The errors, noise covariances and hardening of a stack, each array with a variable that names its axes."""
    variables = {"hardening": np.array(1)} if stack.hardening else {}
    for name, axes in ESTIMATE_AXES.items():
        if (values := getattr(stack, name)) is None:
            continue
        draws = 0 if all(map(is_shared, values if isinstance(values, tuple) else [values])) else slice(None)
        if isinstance(values, tuple):
            size = max(stack.rx_antennas)
            variables[name] = np.stack([padded(padded(own[draws], -2, size), -1, size) for own in values], axis=-3)
        else:
            variables[name] = values[draws]
        names = axes[-variables[name].ndim :]
        variables[f"{name}_axes"] = np.array(",".join(matlab_order(names) if is_mat else names))
    return variables


def _links(name: str, sizes_name: str, links: Sequence[Array]) -> dict[str, Array]:
    """Stack receivers' links into one variable. Those with fewer antennas get rows of zeros, which change no rate."""
    rows = [link.shape[-2] for link in links]
    joined = np.stack([padded(link, -2, max(rows)) for link in links], axis=1)
    return {name: joined} | ({sizes_name: np.array(rows)} if len(set(rows)) > 1 else {})


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, `.<name>.<random>.tmp` beside `path`, that replaces `path` on success."""
    target = Path(path)
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    temporary.touch(exist_ok=False)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def checked_target(path: str | os.PathLike[str], suffixes: Sequence[str]) -> Path:
    """`path`, if it ends in one of `suffixes` and can be written."""
    target = Path(path)
    try:
        if target.suffix.lower() not in suffixes:
            raise OSError(f"its extension must be one of {', '.join(suffixes)}")
        if not target.parent.is_dir():
            raise OSError(f"there is no folder {target.parent}")
        if target.is_dir():
            raise OSError("it is a folder")
        if not os.access(target.parent, os.W_OK):
            raise OSError(f"the folder {target.parent} is read-only")
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from None
    return target


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` once it is written whole. A failure is an `InputError`."""
    try:
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def write_variables(target: Path, arrays: Mapping[str, Array]) -> None:
    """Write arrays that have their draws first, in the format that the extension names."""
    suffix = target.suffix.lower()
    with replacing(target) as file:
        if suffix == ".mat":
            write_mat(file, arrays)
        elif suffix == ".npz":
            write_npz(file, arrays)
        else:
            file.write(_markup(arrays, toml=suffix == ".toml").encode())


def _markup(arrays: Mapping[str, Array], toml: bool) -> str:
    # JSON's arrays, numbers and plain strings are valid TOML too.
    values = {name: json.dumps(_entries(array.tolist())) for name, array in arrays.items()}
    if toml:
        return "".join(f"{name} = {value}\n" for name, value in values.items())
    return "{\n" + ",\n".join(f'  "{name}": {value}' for name, value in values.items()) + "\n}\n"


def _entries(value: Any) -> Any:
    if isinstance(value, list):
        return [_entries(item) for item in value]
    if isinstance(value, complex):
        if value.imag != 0 or math.copysign(1, value.imag) < 0:
            return format_number(value)
        value = value.real
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def matlab_order(axes: Sequence[T]) -> list[T]:
    """Reorder axes as MATLAB has them, a matrix's first and the draws last. A table of draws by users is transposed."""
    return [*axes[-2:], *axes[-3::-1]] if len(axes) > 2 else list(axes[::-1])


def write_npz(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    """As `np.savez`, whose own arguments would clash with an array called `file`."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asanyarray(array))


def write_mat(file: IO[bytes], arrays: Mapping[str, Array]) -> None:
    """Write stacks with their draws last, and lists of text as cell arrays."""
    from scipy.io import savemat

    variables, texts = {}, {}
    for name, array in arrays.items():
        if array.nbytes >= 2**31:
            raise OSError(f"{name} is past the 2 GB that a .mat variable can hold: use .npz")
        if array.dtype.kind == "U" and array.ndim:
            texts[name] = array
            continue
        if array.dtype.kind in "iu":
            array = array.astype(np.float64)  # MATLAB rounds all arithmetic on integers
        variables[name] = array.transpose(matlab_order(range(array.ndim)))
    savemat(file, variables, oned_as="row")  # type: ignore[arg-type]  # the stubs omit file objects
    for name, array_of_texts in texts.items():  # SciPy takes a millisecond for every few cells
        file.write(_cell_of_texts(name, array_of_texts.ravel().tolist(), columns=len(array_of_texts)))


def _cell_of_texts(name: str, texts: Sequence[str], columns: int) -> bytes:
    """Encode texts, which are listed column by column, as a MAT-file's cell array in this machine's byte order."""
    cells = {text: _mat_text(text) for text in set(texts)}
    return _mat_array(_CELL, (len(texts) // max(columns, 1), columns), name, b"".join(map(cells.__getitem__, texts)))


def _mat_text(text: str) -> bytes:
    data = text.encode(f"utf-16-{sys.byteorder[0]}e", "replace")
    return _mat_array(_CHAR, (int(bool(data)), len(data) // 2), "", _mat_element(_UTF16, data))


def _mat_array(category: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    head = _mat_element(_UINT32, struct.pack("=2I", category, 0)) + _mat_element(_INT32, struct.pack("=2i", *shape))
    return _mat_element(_MATRIX, head + _mat_element(_INT8, name.encode()) + content)


def _mat_element(kind: int, data: bytes) -> bytes:
    return struct.pack("=2I", kind, len(data)) + data + bytes(-len(data) % 8)
