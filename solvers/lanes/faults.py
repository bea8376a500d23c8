"""Why a program cannot run. Neither is ever a solver's result."""

from mccbench.scenarios.errors import InputError


class CompilerFault(InputError):
    """Machine code cannot be made or run here."""


class KernelSlip(CompilerFault):
    """A kernel or a record says what the language does not have. The text names the place and what to write."""


def first_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]
