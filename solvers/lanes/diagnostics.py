"""Why a program cannot run, and for a kernel that leaves the language, at which line and what to write there.

`check_source` reads the source before Numba does, for what Numba would pass in silence. `diagnose` reads Numba's error.
"""

import ast
import builtins
import contextlib
import inspect
import linecache
import re
import textwrap
import traceback
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from functools import cache
from types import FunctionType
from typing import Any

from mccbench.scenarios.errors import InputError
from mccbench.solvers.lanes import language
from mccbench.solvers.lanes.cache import ingredients, named_values
from mccbench.solvers.lanes.language import Kind, is_kernel, kinds_of


class CompilerFault(InputError):
    """Machine code cannot be made or run here. It is never reported as a solver's result."""


class KernelError(CompilerFault):
    """A kernel or a record says what the language does not have. The text names the place and what to write."""


def first_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]


_PLAIN_TYPES = (int, float, bool)
_TYPES = "int, float, bool, a @record, or a type of lanes/language.py such as Number or Vector"
_NO_ALLOCATION = "compiled code allocates nothing; keep an array in the record, and loop over range()"
_NO_ERRORS = "compiled code cannot raise or catch; write NaN or a flag into the record, and look at it in Python"
_NO_SYNTAX: dict[tuple[type[ast.AST], ...], str] = {
    (ast.NamedExpr,): "Numba mistranslates := on a kernel's result; assign on a line of its own",
    (ast.Slice,): "arrays have no slices; pass the array with a start and a stop",
    (ast.List, ast.Dict, ast.Set, ast.ListComp, ast.DictComp, ast.SetComp, ast.GeneratorExp): _NO_ALLOCATION,
    (ast.Raise, ast.Assert, ast.Try): _NO_ERRORS,
    (ast.Lambda, ast.FunctionDef): "define this function outside, as a @kernel",
    (ast.keyword,): "kernels take their arguments by position; leave out the name",
}
_NO_CALL = {"print": "compiled code cannot print; set NUMBA_DISABLE_JIT=1 to run it as plain Python"}

_NO_BRANCH = (
    "lanes cannot branch apart; choose with where(mask, yes, no), loop or skip with any_of(mask), "
    "and write & | ~ for and, or, not"
)
_INSTEAD = {  # by the name that Numba gives a function or an operator, where a pack is among its arguments
    **dict.fromkeys(("bool", "not_", "truth"), _NO_BRANCH),
    **dict.fromkeys(("abs", "absolute", "fabs"), "write magnitude(x) for a Number, or sqrt(abs2(z)) for a complex one"),
    **dict.fromkeys(("max", "maximum"), "write larger(x, y)"),
    **dict.fromkeys(("min", "minimum"), "write smaller(x, y)"),
    **dict.fromkeys(("pow", "ipow"), "there is no **; write x * x, sqrt(x) or exp(y * log(x))"),
    **dict.fromkeys(("float", "int"), "each lane has its own value; take one with lane(x, index)"),
    **dict.fromkeys(("truediv", "itruediv"), "the divisor must be real; for x / z write x * conj(z) / abs2(z)"),
    **dict.fromkeys(("lt", "le", "gt", "ge", "eq", "ne"), "only real numbers compare; take z.real or abs2(z)"),
    **dict.fromkeys(("conjugate", "conj"), "write conj(z), from lanes/language.py"),
    **{
        name: f"write {name}(x) from lanes/language.py, for a real x"
        for name in ("sqrt", "exp", "log", "log1p", "expm1")
    },
    **dict.fromkeys(
        ("add", "iadd", "sub", "mul"),
        "arithmetic takes single numbers; loop over an array's entries, and write where(mask, 1.0, 0.0) for a Mask",
    ),
    "isnan": "write x != x",
    "where": "where(mask, yes, no) of lanes/language.py takes a Mask and two numbers; a plain bool takes an if",
    "getitem": "give at most one int for each axis; Draws can only be the first index of a plain array's entry",
    "setitem": "the value must be of the entry's type: a real array takes z.real, a plain one takes a Number only at "
    "[draws, ...], and Indices cannot change, but Counts can",
}
_ADVICE = {  # by a pattern in Numba's error
    r"Cannot unify": "a variable keeps one type; start it as number(0.0), join(0.0, 0.0) or all_lanes()",
    r"No conversion from": "what is returned must be of the annotated type",
    r"Cannot cast (Mask|Real)Pack\d+ to bool": _NO_BRANCH,
    r"Cannot cast": "each value must be of the type that is annotated for it",
    r"Unknown attribute '(conjugate|conj)'": _INSTEAD["conj"],
    r"Unknown attribute '(shape|size)'": "write len(array), and len(array[0]) for the next axis",
    r"getiter": "loop over range(len(array))",
    r"NRT required|<built-in function (zeros|empty|array)>|<function (ones|full) ": _NO_ALLOCATION,
}
_TYPE_NAMES = {"RealPack": "Number", "ComplexPack": "ComplexNumber", "MaskPack": "Mask", "DrawPack": "Draws"}


def check_source(entry: Callable[..., Any]) -> None:
    """Raise `KernelError` at the first mistake that shows in the source of the entry, or of what it reaches."""
    assert isinstance(entry, FunctionType)
    if not is_kernel(entry):
        raise _error_at(entry, None, "mark it with @kernel")
    for part in ingredients(entry):
        errors = _errors_in_kernel(part) if is_kernel(part) else _errors_in_record(part)
        if first := next(errors, None):
            raise _error_at(part, *first)
    *arguments, result = kinds_of(entry).values()
    if not (arguments and is_dataclass(arguments[0]) and set(arguments[1:]) <= {*_PLAIN_TYPES} and result is None):
        raise _error_at(entry, None, "a program's entry takes a record, then only ints and floats, and returns None")


def diagnose(entry: Callable[..., Any], error: Exception) -> KernelError:
    """Turn the error that a working Numba raised into one that names the kernel's line and its remedy."""
    kernel, cause = getattr(error, "kernel", entry), error.__cause__ or error
    text = re.sub(r"\x1b\[\d*(;\d+)*m", "", str(cause))  # Numba may colour it
    text = re.sub(r"Failed in nopython mode pipeline.*", "", text).strip()
    return _error_at(kernel, _line_of(cause, kernel), _advice(text) or first_line(cause))


def _advice(text: str) -> str:
    said = re.sub(rf"\b({'|'.join(_TYPE_NAMES)})\d+", lambda match: _TYPE_NAMES[match[1]], text.partition("\n")[0])
    said = said.partition(" for '$")[0]  # Numba's name for a temporary
    function = re.search(r"Function\(<(?:built-in function |class '|function |ufunc ')(\w+)", said)
    if function and function[1] in _INSTEAD and re.search(r"Pack\d|View_", text):
        return _INSTEAD[function[1]]
    for pattern, advice in _ADVICE.items():
        if re.search(pattern, text):
            return advice if function else f"{advice} ({said})"
    return f"{function[1]} does not take these arguments; see lanes/language.py" if function else said


def _line_of(error: BaseException, kernel: Callable[..., Any]) -> int | None:
    """Errors in typing carry their place. Later ones leave it in the frame that held the instruction."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for holder in (error, *(frame.f_locals.get("inst") for frame in reversed(frames))):
        place = getattr(holder, "loc", None)
        if place is not None and place.filename == kernel.__code__.co_filename:
            return int(place.line)
    return None


def _errors_in_record(record: type) -> Iterator[tuple[int | None, str]]:
    fields = [node for node in _nodes(record) if isinstance(node, ast.AnnAssign)]
    lines = {ast.unparse(field.target): field.lineno for field in fields}
    for name, kind in kinds_of(record).items():
        if not _is_a_type(kind):
            yield lines.get(name), f"annotate {name} with {_TYPES}"
        elif isinstance(kind, Kind) and not kind.ndim and kind.element != "real":
            yield lines.get(name), f"make {name} a Number or an array, as a record holds no other single pack"


def _errors_in_kernel(kernel: FunctionType) -> Iterator[tuple[int | None, str]]:
    kinds = kinds_of(kernel)
    for name, parameter in inspect.signature(kernel).parameters.items():
        if parameter.default is not parameter.empty or parameter.kind is not parameter.POSITIONAL_OR_KEYWORD:
            yield None, f"make {name} a plain argument, with no default and no star"
        if not _is_a_type(kinds.get(name)):
            yield None, f"annotate {name} with {_TYPES}"
    if "return" not in kinds or not (kinds["return"] is None or _is_a_type(kinds["return"])):
        yield None, f"annotate the result with None, {_TYPES}"
    values = vars(builtins) | dict(named_values(kernel))
    for node in _nodes(kernel):
        if advice := _advice_on(node, kernel, values):
            yield getattr(node, "lineno", None), advice


def _advice_on(node: ast.AST, kernel: FunctionType, values: dict[str, Any]) -> str:
    if isinstance(node, ast.Call):
        return _advice_on_call(node, kernel, values.get(ast.unparse(node.func)))
    if isinstance(node, ast.Subscript):
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if any(re.fullmatch(r"-\d+", ast.unparse(index)) for index in indices):
            return "an index cannot count from the end; write len(array) - 1"
    return next((advice for kinds, advice in _NO_SYNTAX.items() if isinstance(node, kinds)), "")


def _advice_on_call(call: ast.Call, kernel: FunctionType, called: Any) -> str:
    name = ast.unparse(call.func)
    if is_kernel(called) and kernel in _reached_from(called):
        return "a kernel cannot call itself, even through another; write a loop"
    is_primitive = getattr(called, "__module__", None) == language.__name__
    if is_kernel(called) or (is_primitive and inspect.isfunction(called)):
        wanted = called.__code__.co_argcount
        is_countable = not call.keywords and not any(isinstance(node, ast.Starred) for node in call.args)
        return (
            f"give {name} as many arguments as it takes: {wanted}" if is_countable and len(call.args) != wanted else ""
        )
    if is_dataclass(called):
        return _NO_ALLOCATION
    # The cache would not notice an edit of a function that Numba's own decorator has compiled.
    if inspect.isfunction(getattr(called, "py_func", called)) and not called.__module__.startswith("numpy"):
        return f"{name} is not a kernel; mark it with @kernel or @inlined, and annotate it"
    return _NO_CALL.get(name, "")


def _reached_from(kernel: FunctionType) -> list[FunctionType]:
    """A kernel and all that it calls. `ingredients` would add any kernel that is named like a field."""
    reached = [kernel]
    for caller in reached:
        called = [value for name, value in named_values(caller) if name in _called_names(caller) and is_kernel(value)]
        reached += [callee for callee in called if callee not in reached]
    return reached


@cache
def _called_names(kernel: FunctionType) -> set[str]:
    return {ast.unparse(node.func) for node in _nodes(kernel) if isinstance(node, ast.Call)}


def _is_a_type(kind: Any) -> bool:
    return isinstance(kind, Kind) or kind in _PLAIN_TYPES or is_dataclass(kind)


def _definition(defined: Any) -> ast.FunctionDef | ast.ClassDef | None:
    """The syntax tree of a kernel or record, with its file's line numbers. One typed at a prompt has none."""
    with contextlib.suppress(OSError, TypeError, SyntaxError):
        lines, first = inspect.getsourcelines(defined)
        node = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1).body[0]
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name == defined.__name__:
            return node
    return None


def _nodes(defined: Any) -> list[ast.AST]:
    definition = _definition(defined)
    return [node for statement in definition.body for node in ast.walk(statement)] if definition else []


def _error_at(defined: Any, line: int | None, advice: str) -> KernelError:
    """An error that quotes a line of a kernel or record, or the head of its definition if no line is known."""
    definition = _definition(defined)
    line = line or (definition.lineno if definition else None)
    if line is None:
        return KernelError(f"in {defined.__name__}: {advice}")
    file = inspect.getfile(defined)
    source = linecache.getline(file, line).strip()
    return KernelError(f"{file}, line {line}, in {defined.__name__}: {advice}\n    {source}".rstrip())
