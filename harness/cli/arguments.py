"""Reading a command's words alike from every shell, and noticing an option that is given twice."""

import copy
import glob
import os
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from typer.core import TyperCommand, TyperOption

from mccbench.cli.terminal import warn
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.quoting import shell_word

SHELL_EXPANDS_PATTERNS = os.name != "nt"
_PAIRED_WITH_THE_FILES = ("--precoders", "--powers")


class Command(TyperCommand):
    """With `reads_patterns`, it finds the files of a pattern itself, and takes them by their numbers."""

    reads_patterns = False

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [_with_home(word) for word in _without_single_quotes(args)]
        if not SHELL_EXPANDS_PATTERNS:
            words = list(self._with_matches(words))
        rest = super().parse_args(ctx, list(words))
        warn(self._overridden(ctx, words))
        return rest

    def _with_matches(self, words: Sequence[str]) -> Iterator[str]:
        for before, word in pairwise(["", *words]):
            is_pattern = re.search(r"[*?]", word) and before not in _PAIRED_WITH_THE_FILES
            matches = sorted(glob.glob(word, recursive=True)) if is_pattern else []  # noqa: PTH207 (may be absolute)
            yield from [word] if not matches or (self.reads_patterns and len(matches) > 1) else matches

    def _overridden(self, ctx: Any, words: Sequence[str]) -> Iterator[str]:
        """The parser keeps only an option's last value, so the words are parsed again as if each were repeatable."""
        parser = self.make_parser(ctx)
        options = [one for one in self.get_params(ctx) if isinstance(one, TyperOption)]
        single = [copy.copy(one) for one in options if not (one.multiple or one.is_flag)]
        for option in single:
            option.multiple = True
            option.add_to_parser(parser, ctx)
        given = parser.parse_args(list(words))[0]
        for option in single:
            values = given.get(option.name or "")
            if isinstance(values, list) and len(set(values)) > 1:
                listed = ", then ".join(map(shell_word, values))
                yield f"{' or '.join(option.opts)} takes one value, but is given {listed}. Only the last is used"


def _without_single_quotes(words: Sequence[str]) -> Iterator[str]:
    """cmd.exe passes them on, and splits what is between them at each space."""
    for place, word in enumerate(words):
        flag, value = _flag_and_value(word)
        if not value.startswith("'") or os.path.lexists(value):
            yield word
        elif len(value) > 1 and value.endswith("'"):
            yield flag + value[1:-1]
        elif last := next((end for end in range(place + 1, len(words)) if words[end].endswith("'")), None):
            whole = " ".join([value, *words[place + 1 : last + 1]])
            raise InputError(f"the shell split {whole} at its spaces. Use double quotes: {shell_word(whole[1:-1])}")
        else:
            yield word


def _with_home(word: str) -> str:
    flag, value = _flag_and_value(word)
    is_home = re.match(r"~(?:$|[/\\])", value)
    return flag + os.path.expanduser(value) if is_home else word  # noqa: PTH111 (the rest stays as it is typed)


def _flag_and_value(word: str) -> tuple[str, str]:
    """Of `--out=FILE`. Any other word is all value."""
    flag, equals, value = word.partition("=")
    return (flag + equals, value) if equals and flag.startswith("--") else ("", word)
