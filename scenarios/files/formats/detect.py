"""Telling a file's format from its content, since Octave writes text to `.mat` and v7.3 is HDF5."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.formats.csv_matrix import read_csv
from mccbench.scenarios.files.formats.markup import markup_tree, read_json, read_toml
from mccbench.scenarios.files.formats.matlab import is_mat4, read_mat4, read_mat5
from mccbench.scenarios.files.formats.numpy_files import read_npy, read_npz
from mccbench.scenarios.files.formats.octave import is_octave_text, read_octave
from mccbench.scenarios.files.limits import read_bytes, refusing_damage
from mccbench.scenarios.files.text import read_numeric_text
from mccbench.scenarios.files.tree import Document, in_full

SUFFIXES = (".mat", ".npz", ".npy", ".h5", ".hdf5", ".json", ".toml", ".csv", ".tsv", ".txt", ".dat")

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    b"Octave-1-": "in Octave's binary format: save it with -v7 or -text",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save each matrix as CSV",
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
    if head.startswith(b"MATLAB 7.3") or any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048)):
        from mccbench.scenarios.files.formats.hdf5 import read_hdf5  # h5py is slow to import

        return read_hdf5(path, matlab=head.startswith(b"MATLAB"))
    if head.startswith(b"MATLAB 5") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_mat5(path)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return read_npz(path)
    if is_mat4(head):
        return read_mat4(path)
    for signature, cause in _REFUSED.items():
        if head.startswith(signature):
            raise InputError(f"{path} is {cause}")
    return _read_text_document(path)


def _read_text_document(path: Path) -> Document:
    suffix = path.suffix.lower()
    if suffix in (".npz", ".npy", ".h5", ".hdf5"):
        raise InputError(f"{path} does not start like a {suffix} file: it is truncated or damaged")
    if suffix not in (".json", ".toml"):
        text = read_numeric_text(path)
        if is_octave_text(text):
            return read_octave(path, text)
        if not text.lstrip().startswith(("{", "[")):
            return read_csv(path, text)
    with refusing_damage(path, "TOML" if suffix == ".toml" else "JSON"):
        return Document(path, markup_tree(read_toml(path) if suffix == ".toml" else read_json(path)))
