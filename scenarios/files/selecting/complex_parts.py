"""Selectors that conjugate a part of a file or join two, and real variables that are half of a complex one."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import option_and_keyword, warning
from mccbench.scenarios.files.selecting.selector import Selection, select
from mccbench.scenarios.files.text import plain
from mccbench.scenarios.files.tree import Array, Node, describe, from_parts, is_real

_CALL = re.compile(r"\s*(?:np\.|torch\.)?(conj|complex)\s*\(")
_IMAGINARY_UNIT = r"1?[ij]"
_SUM = re.compile(
    rf"(?P<real>.+?)\s*(?P<sign>[-+])\s*(?:{_IMAGINARY_UNIT}\s*\*\s*(?P<after>[^@]+?)"
    rf"|(?P<before>[^@]+?)\s*\*\s*{_IMAGINARY_UNIT})\s*(?P<axes>@.*)?"
)
_WORDS_FOR_PARTS = (("real", "imaginary"), ("real", "imag"), ("real", "img"), ("re", "im"), ("r", "i"), ("i", "q"))
_PART_IN_FILE_NAME = re.compile(r"(?:real|imag\w*|img|re|im|[riq])$|^(?:real|imag|re_|im_)", re.IGNORECASE)


class Call(NamedTuple):
    """`conj(H)` or `complex(A, B)`, and the steps after it."""

    function: str
    arguments: list[str]
    rest: str


def parse_call(expression: str) -> Call | None:
    """`A + 1j*B` is read as `complex(A, B)`."""
    text = plain(expression).strip()
    if start := _CALL.match(text):
        commas, depth = [start.end() - 1], 0
        for position in range(start.end(), len(text)):
            letter = text[position]
            if depth == 0 and letter in ",)":
                commas.append(position)
                if letter == ")":
                    arguments = [text[a + 1 : b].strip() for a, b in pairwise(commas)]
                    return Call(start[1], arguments, text[position + 1 :])
            depth += (letter in "([{") - (letter in ")]}")
    if terms := _SUM.fullmatch(text):
        conjugate = ".conj()" if terms["sign"] == "-" else ""
        return Call("complex", [terms["real"], terms["after"] or terms["before"]], conjugate + (terms["axes"] or ""))
    return None


def called(call: Call, parts: list[Selection], label: str) -> Selection:
    """The result of the call, whose arguments picked `parts`."""
    if len(parts) != (1 if call.function == "conj" else 2):
        raise InputError(f"{label}: write conj(H) with one argument, and complex(H_re, H_im) with two")
    if call.function == "conj":
        return replace(parts[0], label=label, conjugated=not parts[0].conjugated)
    real, imaginary = parts
    if len({(part.places.shape, part.transposed, part.axes) for part in parts}) > 1:
        raise InputError(f"{label}: the real and the imaginary part must have the same cells, transposes and axes")
    items = [_joined(*pair, label) for pair in zip(real.items, imaginary.items, strict=True)]
    return replace(real, label=label, items=list(items), conjugated=False)


def _joined(real: Node, imaginary: Node, label: str) -> Array:
    if not (is_real(real) and is_real(imaginary) and real.shape == imaginary.shape):
        found = f"{describe(real)} and {describe(imaginary)}"
        raise InputError(f"{label}: the two parts must be real arrays of one shape, but are {found}")
    return from_parts(real, imaginary)


def _pairs_with(name: str) -> Iterator[tuple[str, str]]:
    """The (real, imaginary) pairs of names that `name` may belong to, in lower case and without separators."""
    key = re.sub(r"[\W_]", "", name).lower()
    for words in _WORDS_FOR_PARTS:
        for place, word in enumerate(words):
            if key.endswith(word) and (stem := key.removesuffix(word)):
                yield stem + words[0], stem + words[1]
                if place == 1:
                    yield stem, key
            if key.startswith(word) and (stem := key.removeprefix(word)):
                yield words[0] + stem, words[1] + stem
        yield key, key + words[1]


def pair_among(name: str, names: list[str]) -> tuple[str, str] | None:
    """The real and the imaginary part among `names`, if `name` is one of the two."""
    by_key = {re.sub(r"[\W_]", "", other).lower(): other for other in names}
    return next(((by_key[a], by_key[b]) for a, b in _pairs_with(name) if a in by_key and b in by_key), None)


def doubts_of_parts(name: str, selection: Selection) -> list[str]:
    if not (whole := _whole_of(selection)):
        return []
    return [
        warning(
            f"{selection.label} is real, and is read without what seems to be the other part of a complex array. "
            f"To join the real and the imaginary part, give {option_and_keyword(name, whole)}"
        )
    ]


def _whole_of(selection: Selection) -> str:
    """The selector of the complex array of which this seems to be one part, or nothing."""
    if not selection.items or not all(map(is_real, selection.items)):
        return ""
    document = selection.document
    expression = selection.label.removeprefix(document.path.name).partition("@")[0].strip()
    structs = select(document, selection.parent).items if selection.name else []
    if structs and isinstance(structs[0], dict) and (pair := pair_among(selection.name, list(structs[0]))):
        before, _, after = expression.removeprefix(":").rpartition(selection.name)
        parts = [before + name + after for name in pair]
        with contextlib.suppress(InputError):
            if _are_alike([select(document, part) for part in parts]):
                return f"complex({','.join(parts)})"
    if not _PART_IN_FILE_NAME.search(document.path.stem):  # listing a folder for each of its files would be slow
        return ""
    siblings = [path.stem for path in document.path.parent.glob(f"*{document.path.suffix}")]
    if pair := pair_among(document.path.stem, siblings):
        return f"complex({','.join(f'{document.path.with_stem(stem)}{expression}' for stem in pair)})"
    return ""


def _are_alike(parts: list[Selection]) -> bool:
    shapes = [[item.shape if is_real(item) else None for item in part.items] for part in parts]
    return shapes[0] == shapes[1] and None not in shapes[0]
