"""JSON and TOML, also after a word processor or a web page has changed their punctuation."""

import json
import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mccbench.scenarios.decibels import quantity_in
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.text import (
    UNDECODED,
    Ragged,
    parse_array,
    parse_number,
    plain,
    read_marked_text,
    read_text,
    refuse_undecoded,
)
from mccbench.scenarios.files.tree import Booleans, Document, Node, Unreadable, cell_of, joined_parts

T = TypeVar("T")

_TOKEN = re.compile(
    r"""(?P<kept>"{3}(?:\\[\s\S]|[^\\])*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#.*)"""
    r"""|[“”„"](?P<double>(?:\\.|[^“”"\\\n])*)[“”"]"""
    r"""|[‘’'](?P<single>[^‘’'\n]*)[‘’']"""
    r"""|[^\x00-\x7f]"""
)
_TOML_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_HINTS = (
    (re.compile(r"\ufffd\\"), "save the file as UTF-8"),  # Shift JIS has a backslash inside some characters
    (re.compile(r"[\[,=:]\s*[-+\d.][-+\d.e ]*[ij]\s*(?:[,\]]|$)"), 'quote complex numbers, as in "1-2j"'),
    (re.compile(r"[=:]\s*-?\d+,\d"), "write decimals with a point"),
    (re.compile(r"[=:]\s*-?[\d.]+\s*dB"), 'quote decibels, as in "10 dB"'),
    (re.compile(r"[=:]\s*[\d.]+(?:\s*[munp]?W\b|/\d)"), 'quote watts and fractions, as in "0.7 mW" or "1/6"'),
    (re.compile(r'"[^"]*\\[^"]*"'), "write paths with / in place of \\"),
)


def read_json(path: str | os.PathLike[str]) -> Any:
    """The value in a JSON file. A key that appears twice in one object is refused."""
    return _json(path, read_text(path), _without_repeats)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The table in a TOML file, whose comments may be in any code page."""
    return _toml(path, _decoded(path, strings_too=False))


def read_markup(path: Path, toml: bool) -> Document:
    """A file of channels, where only numbers matter, so that its strings may be in any code page too."""
    text = _decoded(path, strings_too=True)
    return Document(path, _tree(_toml(path, text) if toml else _json(path, text, _marking_repeats)))


def _decoded(path: str | os.PathLike[str], strings_too: bool) -> str:
    def repaired(token: re.Match[str]) -> str:
        is_free = token["kept"] and (strings_too or token[0].startswith("#"))
        return UNDECODED.sub("\ufffd", token[0]) if is_free else token[0]

    text = read_marked_text(path)
    if UNDECODED.search(text):
        refuse_undecoded(path, text := _TOKEN.sub(repaired, text))
    return text


def _json(path: object, text: str, table: Callable[[list[tuple[str, Any]]], Any]) -> Any:
    try:
        return _parsed(text, lambda source: json.loads(source, object_pairs_hook=table))
    except json.JSONDecodeError as error:
        unfinished = error.pos >= len(error.doc.rstrip())
        raise _syntax_error(path, "JSON", text, None if unfinished else error.lineno, error.msg) from None
    except RecursionError:
        raise InputError(f"{path} is not valid JSON: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def _toml(path: object, text: str) -> dict[str, Any]:
    try:
        return _parsed(text, tomllib.loads)
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        if place := _TOML_PLACE.fullmatch(str(error)):
            raise _syntax_error(path, "TOML", text, int(place[2]) if place[2] else None, place[1]) from None
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _parsed(text: str, parse: Callable[[str], T]) -> T:
    try:
        return parse(text)
    except ValueError:
        if text.isascii():
            raise
    return parse(_TOKEN.sub(_plain_token, text))


def _plain_token(token: re.Match[str]) -> str:
    if token["double"] is not None:
        return f'"{token["double"]}"'
    if token["single"] is not None:
        return f"'{token['single']}'"
    return token["kept"] or plain(token[0])


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = _marking_repeats(pairs)
    for value in table.values():
        if isinstance(value, Unreadable):
            raise ValueError(value.reason)
    return table


def _marking_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        table |= {key: Unreadable(f"ambiguous: the key {key!r} appears twice") for key in repeated}
    return table


def _syntax_error(path: object, kind: str, text: str, line: int | None, cause: str) -> InputError:
    if not text.strip():
        return InputError(f"{path} is empty")
    lines = text.rstrip().split("\n")
    if line is None or line > len(lines):
        return InputError(f"{path}, line {len(lines)}: the {kind} ends too early ({cause}). Is it truncated?")
    source = lines[line - 1].strip()
    hint = next((f". Hint: {hint}" for pattern, hint in _HINTS if pattern.search(source[:500])), "")
    return InputError(f"{path}, line {line}: not valid {kind} ({cause}): {source[:80]}{hint}")


def _tree(value: object, in_list: bool = False) -> Node:
    """In a list, null is NaN, as MATLAB and pandas write it. Elsewhere it leaves its key out."""
    if isinstance(value, Unreadable):
        return value
    if isinstance(value, dict):
        return joined_parts({key: _tree(item, in_list) for key, item in value.items() if in_list or item is not None})
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return cell_of([_tree(item, in_list=True) for item in value])
    try:
        return parse_array(value, null=math.nan)
    except (ValueError, RuntimeError) as error:
        if isinstance(value, str):
            return value
        if isinstance(value, list) and _holds_booleans(value):
            return Booleans.of(np.array(value))
        if isinstance(value, list) and (isinstance(error, Ragged) or all(map(_is_list_of_rows, value))):
            return cell_of([_tree(item, in_list=True) for item in value])
        if isinstance(value, list) and any(map(_is_amount_in_text, value)):
            return cell_of([_tree(item, in_list=True) for item in value])
        return Unreadable(f"not numeric ({error})")


def _holds_booleans(value: list[Any]) -> bool:
    try:
        return set(map(type, np.array(value, dtype=object).ravel())) == {bool}
    except ValueError:  # nested more deeply than an array can be
        return False


def _is_amount_in_text(item: object) -> bool:
    if not isinstance(item, str) or parse_number(item) is not None:
        return False
    return "db" in item.lower() or quantity_in(plain(item), parse_number) is not None


def _is_list_of_rows(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(row, list) for row in value)
