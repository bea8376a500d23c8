"""Declaring the commands' options, and reading a command's words alike from every shell."""

import copy
import functools
import glob
import inspect
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from mccbench.cli.terminal import warn
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.wording import shell_word

SHELL_EXPANDS_PATTERNS = os.name != "nt"
_PAIRED_WITH_THE_FILES = ("--precoders", "--powers")


def option(text: str, metavar: str | None = None) -> typer.models.OptionInfo:
    """Describe an option whose help names its default, if it has one."""
    described: typer.models.OptionInfo = typer.Option(help=text, metavar=metavar, show_default=False)
    return described


MaxIterations = Annotated[int | None, option("The solver's iteration limit.")]
Wide = Annotated[bool, typer.Option("--wide", help="Figures 7.16 in wide instead of 3.5 in.")]
Svg = Annotated[bool, typer.Option("--svg", help="Figures as SVG too.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON array, with an object for each result.")]
Trace = Annotated[bool, typer.Option("--trace", help="Print each iteration, as the judge finds it.")]


def with_options(**tables: Mapping[str, Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Put a table of options in the place of each named parameter of a command.

    A table has each option's annotation under its name. The parameter then gets a dict of the options that were typed.
    """

    def extended(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gathering(**values: Any) -> None:
            for parameter, table in tables.items():
                options = {name: values.pop(name) for name in table}
                values[parameter] = {name: value for name, value in options.items() if value not in (None, [])}
            command(**values)

        parameters = []
        for parameter in inspect.signature(command).parameters.values():
            if parameter.name in tables:
                for name, annotation in tables[parameter.name].items():
                    parameters.append(parameter.replace(name=name, default=None, annotation=annotation))
            else:
                parameters.append(parameter)
        vars(gathering)["__signature__"] = inspect.Signature(parameters)  # which is what Typer reads
        gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return gathering

    return extended


class Command(TyperCommand):
    """A command that makes up for what a shell leaves undone, and warns of an option that is given twice."""

    reads_patterns = False  # whether it finds the files of a pattern itself, and takes them by their numbers

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [_with_home(word) for word in _without_single_quotes(args)]
        if not SHELL_EXPANDS_PATTERNS:
            words = list(self._with_matches(words))
        rest = super().parse_args(ctx, list(words))
        warn(*self._overridden(ctx, words))
        return rest

    def _with_matches(self, words: Sequence[str]) -> Iterator[str]:
        """Expand the patterns that the command does not read itself."""
        for before, word in pairwise(["", *words]):
            is_pattern = re.search(r"[*?]", word) and before not in _PAIRED_WITH_THE_FILES
            matches = sorted(glob.glob(word, recursive=True)) if is_pattern else []  # noqa: PTH207 (may be absolute)
            yield from [word] if not matches or (self.reads_patterns and len(matches) > 1) else matches

    def _overridden(self, ctx: Any, words: Sequence[str]) -> Iterator[str]:
        """Name the options given twice. The parser keeps only a last value, so each is made repeatable here."""
        parser = self.make_parser(ctx)
        options = [parameter for parameter in self.get_params(ctx) if isinstance(parameter, TyperOption)]
        single = [copy.copy(option) for option in options if not (option.multiple or option.is_flag)]
        for option in single:
            option.multiple = True
            option.add_to_parser(parser, ctx)
        parsed = parser.parse_args(list(words))[0]
        for option in single:
            values = parsed.get(option.name or "")
            if isinstance(values, list) and len(set(values)) > 1:
                listed = ", then ".join(map(shell_word, values))
                yield f"{' or '.join(option.opts)} takes one value, but is given {listed}. Only the last is used"


def _without_single_quotes(words: Sequence[str]) -> Iterator[str]:
    """Take off single quotes. cmd.exe passes them on, and splits what is between them at each space."""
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
    """Split a word such as `--out=FILE` after its sign. Any other word is all value."""
    flag, equals, value = word.partition("=")
    return (flag + equals, value) if equals and flag.startswith("--") else ("", word)
