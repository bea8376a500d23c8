"""JSON and TOML, also after a word processor or a web page has changed their punctuation."""

import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.entries import Ragged, parse_array
from mccbench.scenarios.files.text import plain, read_text
from mccbench.scenarios.files.tree import Node, Unreadable, cell_of, joined_parts

T = TypeVar("T")

_TOKEN = re.compile(
    r"""(?P<kept>"{3}(?:\\[\s\S]|[^\\])*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#.*)"""
    r"""|[“”„"](?P<double>(?:\\.|[^“”"\\\n])*)[“”"]"""
    r"""|[‘’'](?P<single>[^‘’'\n]*)[‘’']"""
    r"""|[^\x00-\x7f]"""
)
_TOML_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_HINTS = (
    (re.compile(r"[\[,=:]\s*[-+\d.][-+\d.e ]*[ij]\s*(?:[,\]]|$)"), 'quote complex numbers, as in "1-2j"'),
    (re.compile(r"[=:]\s*-?\d+,\d"), "write decimals with a point"),
    (re.compile(r"[=:]\s*-?[\d.]+\s*dB"), 'quote decibels, as in "10 dB"'),
    (re.compile(r'"[^"]*\\[^"]*"'), "write paths with / in place of \\"),
)


def read_json(path: str | os.PathLike[str]) -> Any:
    """The value in a JSON file. A key that appears twice in one object is refused."""
    text = read_text(path)
    try:
        return _parsed(text, lambda source: json.loads(source, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        unfinished = error.pos >= len(error.doc.rstrip())
        raise _syntax_error(path, "JSON", text, None if unfinished else error.lineno, error.msg) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The table in a TOML file."""
    text = read_text(path)
    try:
        return _parsed(text, tomllib.loads)
    except (ValueError, RecursionError) as error:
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
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} appears twice")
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


def markup_tree(value: object) -> Node:
    """The tree of a parsed JSON or TOML value."""
    if isinstance(value, dict):
        return joined_parts({key: markup_tree(item) for key, item in value.items()})
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return cell_of([markup_tree(item) for item in value])
    try:
        return parse_array(value)
    except (ValueError, RuntimeError) as error:
        if isinstance(value, str):
            return value
        if isinstance(value, list) and (isinstance(error, Ragged) or all(map(_is_list_of_rows, value))):
            return cell_of([markup_tree(item) for item in value])
        if isinstance(value, list) and all(isinstance(item, str) and "db" in item.lower() for item in value):
            return cell_of(value)
        return Unreadable(f"not numeric ({error})")


def _is_list_of_rows(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(row, list) for row in value)
