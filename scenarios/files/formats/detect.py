"""Telling a file's format from its content, since Octave writes text to `.mat` and v7.3 is HDF5."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.formats.csv_matrix import read_csv
from mccbench.scenarios.files.formats.markup import read_markup
from mccbench.scenarios.files.formats.matlab import is_mat4, read_mat4, read_mat5
from mccbench.scenarios.files.formats.numpy_files import read_npy, read_npz
from mccbench.scenarios.files.formats.octave import is_octave_text, read_octave
from mccbench.scenarios.files.text import read_numeric_text, refuse_binary
from mccbench.scenarios.files.tree import Document, in_full, read_bytes, refusing_damage

SUFFIXES = (".mat", ".npz", ".npy", ".h5", ".hdf5", ".json", ".toml", ".csv", ".tsv", ".txt", ".dat")

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    b"Octave-1-": "in Octave's binary format: save it with -v7 or -text",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save each matrix as CSV",
    b"PAR1": "a Parquet table: save the arrays with numpy.savez",
    b"version https://git-lfs": "a Git LFS pointer: fetch the file with 'git lfs pull'",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded: use numpy.savez" for protocol in range(2, 6)},
}


def read_document(path: Path) -> Document:
    """A file with all of its variables read."""
    with open_document(path) as document:
        return replace(document, root=in_full(document.root))


@contextmanager
def open_document(path: Path) -> Iterator[Document]:
    """A file whose variables are read when they are asked for."""
    with ExitStack() as files:
        yield _document(path, files)


def _document(path: Path, files: ExitStack) -> Document:
    head = read_bytes(path, 4096)
    if not head:
        raise InputError(f"{path} is empty")
    file = files.enter_context(path.open("rb"))
    if head.startswith(b"MATLAB 7.3") or _is_hdf5(file):
        from mccbench.scenarios.files.formats.hdf5 import read_hdf5  # h5py is slow to import

        return read_hdf5(path, head.startswith(b"MATLAB"), files)
    if head.startswith(b"MATLAB 5") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_mat5(path, file)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return read_npz(path, file)
    if is_mat4(head):
        return read_mat4(path, file)
    for signature, cause in _REFUSED.items():
        if head.startswith(signature):
            raise InputError(f"{path} is {cause}")
    return _read_text_document(path)


def _is_hdf5(file: IO[bytes]) -> bool:
    """The signature is at the start, or after a user's block whose size is a power of two."""
    for start in (0, *(2**power for power in range(9, 31))):
        file.seek(start)
        if file.read(len(_HDF5)) == _HDF5:
            return True
    return False


def _read_text_document(path: Path) -> Document:
    suffix = path.suffix.lower()
    if suffix in (".npz", ".npy", ".h5", ".hdf5"):
        raise InputError(f"{path} does not start like a {suffix} file: it is in another format, or truncated")
    if suffix not in (".json", ".toml"):
        text = read_numeric_text(path)
        if is_octave_text(text):
            return read_octave(path, text)
        refuse_binary(path, text)
        if not text.lstrip().startswith(("{", "[")):
            return read_csv(path, text)
    with refusing_damage(path, "TOML" if suffix == ".toml" else "JSON"):
        return read_markup(path, toml=suffix == ".toml")
