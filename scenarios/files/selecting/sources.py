"""The files that one call reads: which one a selector names, each opened once."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.formats.detect import SUFFIXES, open_document
from mccbench.scenarios.files.selecting.complex_parts import called, parse_call
from mccbench.scenarios.files.selecting.names import NAMES_OF_H, NAMES_OF_POWERS, contents, key_of, variables_of
from mccbench.scenarios.files.selecting.selector import Selection, after_steps, select
from mccbench.scenarios.files.text import DOUBLE_QUOTES, unquoted
from mccbench.scenarios.files.tree import Booleans, Document, holds_cells
from mccbench.scenarios.wording import brief

PathLike = str | os.PathLike[str]

_AFTER_FILE = re.compile(r"[:(\[{'@]|\.m?[TH]\b|\.conj\b|\.'|\s+@|$")
_NAMED_FILE = re.compile(rf"(.+?(?:{'|'.join(map(re.escape, SUFFIXES))}))(?::|\s*@|$)", re.IGNORECASE)
# A .npy or CSV file holds one array without a name, which people call H or W all the same.
_NAME_OF_THE_ONLY_ARRAY = re.compile(r"^\s*[HW]\b", re.IGNORECASE)
_WITHOUT_NAME = re.compile(r"""\s*(?:$|['@{]|\.'|\.conj\w*\(|\[(?!\s*["'])|\((?![^()]*\)\.\w)|\.(m?[TH])\b)""")
_USUAL_NAMES = {"h": NAMES_OF_H, "powers": NAMES_OF_POWERS}
# The other options are often one number, so a number in the file is as likely to be meant as its only array.
_ARRAYS = re.compile("h(?:[pc]{2})?|gains|protect|powers|order|senders|weights|proportions")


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

    def has(self, selector: str) -> bool:
        """Whether the selector picks something, as "1/6" may in an HDF5 file."""
        try:
            self.select("", selector)
        except InputError:
            return False
        return True

    def names_a_file(self, selector: str) -> bool:
        """The file need not exist."""
        return any(self._files_in(selector)) or bool(_NAMED_FILE.match(selector))

    def _select(self, name: str, selector: str, document: Document | None) -> Selection:
        """`document` is where a bare part is looked up."""
        selector = self._unquoted(selector)
        file, expression = self._split(selector)
        expression = unquoted(expression)
        if file is None and re.match(r"\s*'\w", selector):
            raise InputError(f"{name}: {brief(selector)} opens a quote that it does not close. {DOUBLE_QUOTES}")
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
            raise InputError(f'{name}: {brief(selector)} names no file that exists. Write it as "file.mat:H{{1}}"')
        if _is_one_array(document) and (name == "h" or file is not None):
            expression = _NAME_OF_THE_ONLY_ARRAY.sub("", expression)
        steps = _WITHOUT_NAME.match(expression) if file is not None and variables else None
        if steps and steps[1] not in variables and name != "precoders":  # those are found by their own names
            expression = _meant_variable(name, document) + expression
        return select(document, expression)

    def _unquoted(self, selector: str) -> str:
        bare = unquoted(selector)
        return selector if bare == selector or self._split(selector)[0] else bare

    def _files_in(self, selector: str) -> Iterator[Path]:
        selector = self._unquoted(selector)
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


def _meant_variable(name: str, document: Document) -> str:
    """Of a file that is given without one: the variable that is named like the option, or else the only array."""
    key, variables = key_of(name), variables_of(document)
    named = ([one for one in variables if one.key == usual] for usual in _USUAL_NAMES.get(key, [key]))
    arrays = [one for one in variables if math.prod(one.shape) > 1 or isinstance(one.stored, Booleans)]
    rivals = (
        arrays if arrays and _ARRAYS.fullmatch(key) else [one for one in variables if not isinstance(one.stored, str)]
    )
    found = next(filter(None, named), rivals or variables)
    if len(found) != 1:
        example = f', as in "{document.path}:{found[0].selector}"' if found else ""
        raise InputError(
            f"{name}: say which variable of {document.path} is meant{example}. It holds:\n{contents(document)}"
        )
    return found[0].selector


def _is_one_array(document: Document) -> bool:
    return not isinstance(document.root, dict) and not holds_cells(document.root)


def files_named_in(selector: str) -> list[Path]:
    return list(Sources(None, None, ())._files_in(selector))
