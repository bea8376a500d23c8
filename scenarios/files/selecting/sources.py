"""The files that one call reads: which one a selector names, each opened once."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.formats.detect import SUFFIXES, open_document
from mccbench.scenarios.files.selecting.complex_parts import called, parse_call
from mccbench.scenarios.files.selecting.selector import Selection, after_steps, select
from mccbench.scenarios.files.tree import Document, holds_cells

PathLike = str | os.PathLike[str]

_AFTER_FILE = re.compile(r"[:(\[{'@]|\.m?[TH]\b|\.conj\b|\.'|\s+@|$")
_NAMED_FILE = re.compile(rf"(.+?(?:{'|'.join(map(re.escape, SUFFIXES))}))(?::|\s*@|$)", re.IGNORECASE)
# A .npy or CSV file holds one array without a name, which people call H or W all the same.
_NAME_OF_THE_ONLY_ARRAY = re.compile(r"^\s*[HW]\b", re.IGNORECASE)


class Sources(ExitStack):
    """`main` holds the names and bare selectors: the file given, or the only one that selectors name.

    Variables are read when they are asked for, so the files stay open until the end of the `with` block.
    """

    def __init__(self, path: PathLike | None, folder: PathLike | None, selectors: Iterable[str]) -> None:
        super().__init__()
        self._folder = Path(folder or "")
        self._documents: dict[Path, Document] = {}
        named = {file for text in selectors for file in self._files_in(text)}
        if path is not None:
            named = {self._resolved(path)}
        self.main = self._open(named.pop()) if len(named) == 1 else None

    @property
    def notes(self) -> list[str]:
        return [note for document in self._documents.values() for note in document.notes]

    def select(self, name: str, selector: str) -> Selection:
        return self._select(name, selector, self.main)

    def _select(self, name: str, selector: str, document: Document | None) -> Selection:
        """`document` is where a bare part is looked up."""
        file, expression = self._split(selector)
        document = document if file is None else self._open(file)
        variables = document.root if document and isinstance(document.root, dict) else {}
        call = parse_call(expression)
        if call and call.function not in variables:
            parts = [self._select(name, argument, document) for argument in call.arguments]
            is_inside = document is not None and parts[0].document is document
            label = f"{parts[0].document.path.name}:{expression}" if is_inside else selector
            return after_steps(called(call, parts, label), call.rest)
        missing = _NAMED_FILE.match(selector) if file is None else None
        if missing and re.split(r"\W", selector)[0] not in variables:
            raise InputError(f"{name}: cannot read {self._resolved(missing[1])}: no such file")
        if document is None:
            raise InputError(f"{name}: {selector!r} names no file that exists. Write it as 'file.mat:H{{1}}'")
        if _is_one_array(document) and (name == "h" or file is not None):
            expression = _NAME_OF_THE_ONLY_ARRAY.sub("", expression)
        return select(document, expression)

    def _files_in(self, selector: str) -> Iterator[Path]:
        if file := self._split(selector)[0]:
            yield file
        elif call := parse_call(selector):
            for argument in call.arguments:
                yield from self._files_in(argument)

    def _split(self, selector: str) -> tuple[Path | None, str]:
        """Cut after the longest start that is a file, since both halves may hold colons and brackets."""
        for end in reversed([match.start() for match in _AFTER_FILE.finditer(selector)]):
            start, rest = selector[:end], selector[end:]
            is_variable = start.isidentifier() and not rest.startswith(":")
            if start and not is_variable and os.path.isfile(file := self._resolved(start)):  # noqa: PTH113
                return file, rest.removeprefix(":")
        return None, selector

    def _resolved(self, path: PathLike) -> Path:
        return self._folder / os.path.expanduser(path)  # noqa: PTH111 (pathlib raises for "~$book.csv")

    def _open(self, path: Path) -> Document:
        if path not in self._documents:
            self._documents[path] = self.enter_context(open_document(path))
        return self._documents[path]


def _is_one_array(document: Document) -> bool:
    return not isinstance(document.root, dict) and not holds_cells(document.root)


def files_named_in(selector: str) -> list[Path]:
    return list(Sources(None, None, ())._files_in(selector))
