"""The files that one call reads: which one a selector names, each opened once."""

import os
import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.formats.detect import SUFFIXES, open_document
from mccbench.scenarios.files.selecting.selector import Selection, select
from mccbench.scenarios.files.tree import Document

PathLike = str | os.PathLike[str]

_AFTER_FILE = re.compile(r"[:(\[{'@]|\.T\b|\.'|\s+@|$")
_NAMED_FILE = re.compile(rf"(.+?(?:{'|'.join(map(re.escape, SUFFIXES))}))(?::|\s*@|$)", re.IGNORECASE)


class Sources(ExitStack):
    """`main` holds the names and bare selectors: the file given, or the only one that selectors name.

    Variables are read when they are asked for, so the files stay open until the end of the `with` block.
    """

    def __init__(self, path: PathLike | None, folder: PathLike | None, selectors: Iterable[str]) -> None:
        super().__init__()
        self._folder = Path(folder or "")
        self._documents: dict[Path, Document] = {}
        named = {file for text in selectors if (file := self._split(text)[0])}
        if path is not None:
            named = {self._resolved(path)}
        self.main = self._open(named.pop()) if len(named) == 1 else None

    @property
    def notes(self) -> list[str]:
        return [note for document in self._documents.values() for note in document.notes]

    def select(self, name: str, selector: str) -> Selection:
        file, expression = self._split(selector)
        if file is not None:
            return select(self._open(file), expression)
        missing = _NAMED_FILE.match(selector)
        variables = self.main.root if self.main and isinstance(self.main.root, dict) else {}
        if missing and re.split(r"\W", selector)[0] not in variables:
            raise InputError(f"{name}: cannot read {self._resolved(missing[1])}: no such file")
        if self.main is None:
            raise InputError(f"{name}: {selector!r} names no file that exists. Write it as 'file.mat:H{{1}}'")
        return select(self.main, selector)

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
