"""Finding what an option means: the file that its selector names, or the variable that has a usual name.

Where nothing is found, the error lists what the file holds and shows how to pick from it.
"""

import contextlib
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.formats.detect import SUFFIXES, open_document
from mccbench.scenarios.files.notes import option, option_and_keyword, quoted, warning
from mccbench.scenarios.files.selector import Selection, after_steps, called, parse_call, select
from mccbench.scenarios.files.text import DOUBLE_QUOTES, unquoted
from mccbench.scenarios.files.tree import (
    Booleans,
    Deferred,
    Document,
    Node,
    abridged,
    describe,
    holds_cells,
    is_cell,
    is_numeric,
    is_real,
    loaded,
)
from mccbench.scenarios.wording import brief

NAMES_OF_H = ("h", "channel", "channels")
NAMES_OF_PRECODERS = ("precoders", "precoder", "w")
NAMES_OF_POWERS = ("powers", "p")  # of a power control's answer, and not its budgets

PathLike = str | os.PathLike[str]

_AFTER_FILE = re.compile(r"[:(\[{'@]|\.m?[TH]\b|\.conj\b|\.'|\s+@|$")
_NAMED_FILE = re.compile(rf"(.+?(?:{'|'.join(map(re.escape, SUFFIXES))}))(?::|\s*@|$)", re.IGNORECASE)
# A .npy or CSV file holds one array without a name, which people call H or W all the same.
_NAME_OF_THE_ONLY_ARRAY = re.compile(r"^\s*[HW]\b", re.IGNORECASE)
_WITHOUT_NAME = re.compile(r"""\s*(?:$|['@{]|\.'|\.conj\w*\(|\[(?!\s*["'])|\((?![^()]*\)\.\w)|\.(m?[TH])\b)""")
_USUAL_NAMES = {"h": NAMES_OF_H, "powers": NAMES_OF_POWERS}
# The other options are often one number, so a number in the file is as likely to be meant as its only array.
_ARRAYS = re.compile("h(?:[pc]{2})?|gains|protect|powers|order|senders|weights|proportions")

_MOST_LISTED = 30
_DEEPEST = 12

_WORDS_FOR_PARTS = (("real", "imaginary"), ("real", "imag"), ("real", "img"), ("re", "im"), ("r", "i"), ("i", "q"))
_PART_IN_FILE_NAME = re.compile(r"(?:real|imag\w*|img|re|im|[riq])$|^(?:real|imag|re_|im_)", re.IGNORECASE)


class Sources(ExitStack):
    """The files that one call reads, each opened once.

    `main` is where names and bare selectors are looked up: the file given, or the only one that selectors name.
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
        """Whether the selector starts with a file's name. The file need not exist."""
        return any(self._files_in(selector)) or bool(_NAMED_FILE.match(selector))

    def _select(self, name: str, selector: str, document: Document | None) -> Selection:
        """Select for the keyword `name`. A selector that names no file is looked up in `document`."""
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
    """The variable meant by a file alone: the one that is named like the option, or else the only array."""
    key, variables = key_of(name), variables_of(document)
    named = ([variable for variable in variables if variable.key == usual] for usual in _USUAL_NAMES.get(key, [key]))
    arrays = [
        variable for variable in variables if math.prod(variable.shape) > 1 or isinstance(variable.stored, Booleans)
    ]
    rivals = (
        arrays
        if arrays and _ARRAYS.fullmatch(key)
        else [variable for variable in variables if not isinstance(variable.stored, str)]
    )
    candidates = next(filter(None, named), rivals or variables)
    if len(candidates) != 1:
        example = f', as in "{document.path}:{candidates[0].selector}"' if candidates else ""
        raise InputError(
            f"{name}: say which variable of {document.path} is meant{example}. It holds:\n{contents(document)}"
        )
    return candidates[0].selector


def _is_one_array(document: Document) -> bool:
    return not isinstance(document.root, dict) and not holds_cells(document.root)


def files_named_in(selector: str) -> list[Path]:
    return list(Sources(None, None, ())._files_in(selector))


class Variable(NamedTuple):
    """A variable or field: its selector, its name in lower case without separators, and its first value."""

    selector: str
    key: str
    stored: Node

    @property
    def node(self) -> Node:
        return loaded(self.stored)

    @property
    def shape(self) -> tuple[int, ...]:
        """Known without reading the variable."""
        return getattr(self.stored, "shape", ())


def key_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def variables_of(document: Document) -> list[Variable]:
    """Every variable, with the fields of structs and of struct arrays."""
    return list(_fields([document.root], "", set(), _DEEPEST))


def fields_of(nodes: list[Node], selector: str) -> list[Variable]:
    """The structs' own fields, structs included, where `selector` picks them."""
    first = {name: value for node in reversed(nodes) if isinstance(node, dict) for name, value in node.items()}
    return [Variable(_field_selector(selector, name), key_of(name), value) for name, value in first.items()]


def _field_selector(prefix: str, name: str) -> str:
    return f"{prefix}.{name}".removeprefix(".") if re.fullmatch(r"\w+", name) else f'{prefix}["{name}"]'


def _fields(nodes: list[Node], prefix: str, seen: set[int], depth: int) -> Iterator[Variable]:
    columns: dict[str, list[Node]] = {}
    for node in nodes:
        for struct in node.ravel(order="F") if is_cell(node) else [node]:
            if isinstance(struct, dict) and id(struct) not in seen:  # HDF5 may link one group many times
                seen.add(id(struct))
                for name, value in struct.items():
                    columns.setdefault(name, []).append(value)
    for name, values in columns.items():
        selector = _field_selector(prefix, name)
        if not isinstance(values[0], dict):
            yield Variable(selector, key_of(name), values[0])
        if depth:
            yield from _fields(values, selector, seen, depth - 1)


def only(name: str, matches: list[Variable], document: Document) -> Variable | None:
    """The one variable that matches `name`, if any."""
    if len(matches) > 1:  # a text such as the PC's name is no rival to the number Pc
        matches = [match for match in matches if not _is_prose(match)] or matches
    if len(matches) > 1:
        raise InputError(
            f"{document.path}: {name} could be any of {abridged([match.selector for match in matches])}. "
            f"Say which, as in {option(name)} {quoted(matches[0].selector)}"
        )
    return matches[0] if matches else None


def _is_prose(variable: Variable) -> bool:
    text = variable.node if math.prod(variable.shape) < 1000 else None
    return isinstance(text, str) and not re.fullmatch(r"[^a-z]*\d[^a-z]*(db[mw]?)?", text.lower())


def contents(document: Document) -> str:
    """List a file's variables, with a line for each."""
    variables = variables_of(document)
    lines = [f"  {variable.selector}: {describe(variable.stored)}" for variable in variables[:_MOST_LISTED]]
    if len(variables) > _MOST_LISTED:
        lines.append(f"  and {len(variables) - _MOST_LISTED} more")
    return "\n".join(lines or [f"  {describe(document.root)}"])


def find_array(name: str, keys: Sequence[str], document: Document | None, or_only: bool = True) -> Selection:
    """The variable with the first of these names that the file has, or else its only array."""
    if document is None:
        raise InputError(f"no {name} given: name a file, or give {option(name)}")
    variables = variables_of(document)
    if not variables and not isinstance(document.root, dict) and or_only:
        return select(document, "")
    for key in keys:
        if match := only(name, [variable for variable in variables if variable.key == key], document):
            return select(document, match.selector)
    arrays = [variable for variable in variables if math.prod(variable.shape) > 1]
    if or_only and len(arrays) == 1:
        return select(document, arrays[0].selector)
    raise InputError(
        f"{document.path} has no variable named like {name}. It holds:\n{contents(document)}\n"
        + _how_to_pick(name, keys, variables, or_only)
    )


def is_named_like_gains(name: str) -> bool:
    return "gain" in name.lower()


def _how_to_pick(name: str, keys: Sequence[str], variables: list[Variable], or_largest: bool) -> str:
    named = [
        variable
        for variable in variables
        if any(key in variable.key for key in keys) and _with_other_part(variable, variables)
    ]
    likely = max(named or (variables if or_largest else []), key=_entry_count, default=None)
    if likely is None:
        return f'Say which it is, as in {option(name)} "file.mat:{keys[-1].upper()}"'
    if whole := _with_other_part(likely, variables):
        return f"To join a real and an imaginary part, give {option(name)} {quoted(whole)}"
    if name == "h" and is_named_like_gains(likely.selector):
        gains = quoted(likely.selector)
        return f"Say which it is, as in --gains {gains} for power gains, or --h for complex amplitudes"
    advice = f"Say which it is, as in {option(name)} {quoted(likely.selector)}"
    if name == "h" and len(set(likely.shape)) < len(likely.shape) and not _is_complex(likely.stored):
        advice += ", or give it as --gains if it holds power gains"
    is_channel = name == "h" and any(variable.key == "hpp" for variable in variables)
    return f"{advice}. For a cognitive radio channel, the command is `mccbench solve`" if is_channel else advice


def _with_other_part(variable: Variable, variables: list[Variable]) -> str:
    """The selector that joins a variable with its real or imaginary part, if their names and shapes suggest one."""
    alike = [other for other in variables if other.shape == variable.shape and not _is_complex(other.stored)]
    pair = _pair_among(variable.selector, [other.selector for other in alike])
    return f"complex({','.join(pair)})" if pair else ""


def _is_complex(node: Node) -> bool:
    return node.kind == "complex" if isinstance(node, Deferred) else is_numeric(node) and not is_real(node)


def missing_links(names: list[str], document: Document | None) -> InputError:
    """The error that lists what the file does hold, and shows how to pick from it."""
    options = ", ".join(map(option, names))
    if document is None:
        return InputError(f"no {', '.join(names)} given: name a channel file, or give {options}")
    variables, example = variables_of(document), str(document.path)
    if likely := max(variables, key=_entry_count, default=None):
        example += f":{likely.selector}{'{1}' if holds_cells(likely.stored) else ''}"
    wholes = (_with_other_part(variable, variables) for variable in variables if key_of(names[0]) in variable.key)
    example = next(filter(None, wholes), example)
    return InputError(
        f"{document.path} has no variable named like {', '.join(names)}. It holds:\n{contents(document)}\n"
        f"Say which part is which with {options}, as in {option(names[0])} {quoted(example)}. "
        "Slices such as (1:2,:) or [0:2,:] and an axis order (--axes tx,rx,draw) can follow. "
        "For a network of many users, the command is `mccbench network`"
    )


def _entry_count(variable: Variable) -> int:
    """How many numbers a variable, or its first cell, holds."""
    node = variable.stored
    return math.prod(getattr(node.flat[0] if is_cell(node) and node.size else node, "shape", (0,)))


def _pairs_with(name: str) -> Iterator[tuple[str, str]]:
    """The (real, imaginary) pairs of names that `name` may belong to, in lower case and without separators."""
    key = key_of(name)
    for words in _WORDS_FOR_PARTS:
        for place, word in enumerate(words):
            if key.endswith(word) and (stem := key.removesuffix(word)):
                yield stem + words[0], stem + words[1]
                if place == 1:
                    yield stem, key
            if key.startswith(word) and (stem := key.removeprefix(word)):
                yield words[0] + stem, words[1] + stem
        yield key, key + words[1]


def _pair_among(name: str, names: list[str]) -> tuple[str, str] | None:
    """The real and the imaginary part among `names`, if `name` is one of the two."""
    by_key = {key_of(other): other for other in names}
    return next(((by_key[a], by_key[b]) for a, b in _pairs_with(name) if a in by_key and b in by_key), None)


def warnings_of_parts(name: str, selection: Selection) -> list[str]:
    """Warn of a real variable that is read without what seems to be its other part, such as H_imag."""
    if not (whole := _selector_of_whole(selection)):
        return []
    return [
        warning(
            f"{selection.label} is real, and is read without what seems to be the other part of a complex array. "
            f"To join the real and the imaginary part, give {option_and_keyword(name, whole)}"
        )
    ]


def _selector_of_whole(selection: Selection) -> str:
    """The selector of the complex array of which this seems to be one part, or nothing."""
    if not selection.items or not all(map(is_real, selection.items)):
        return ""
    document = selection.document
    expression = selection.label.removeprefix(document.path.name).partition("@")[0].strip()
    structs = select(document, selection.parent).items if selection.name else []
    if structs and isinstance(structs[0], dict) and (pair := _pair_among(selection.name, list(structs[0]))):
        before, _, after = expression.removeprefix(":").rpartition(selection.name)
        parts = [before + name + after for name in pair]
        with contextlib.suppress(InputError):
            if _are_alike([select(document, part) for part in parts]):
                return f"complex({','.join(parts)})"
    if not _PART_IN_FILE_NAME.search(document.path.stem):  # listing a folder for each of its files would be slow
        return ""
    siblings = [path.stem for path in document.path.parent.glob(f"*{document.path.suffix}")]
    if pair := _pair_among(document.path.stem, siblings):
        return f"complex({','.join(f'{document.path.with_stem(stem)}{expression}' for stem in pair)})"
    return ""


def _are_alike(parts: list[Selection]) -> bool:
    shapes = [[item.shape if is_real(item) else None for item in part.items] for part in parts]
    return shapes[0] == shapes[1] and None not in shapes[0]
