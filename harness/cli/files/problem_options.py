"""`--problem`, and a flag for each parameter that a registered problem declares."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mccbench.cli.files.file_options import with_file_options
from mccbench.cli.options import option


class WithProblemOptions(TyperCommand):
    """The command finds their values in its context's `obj`.

    They are added when the command is run, since importing the problems would slow the start of every other one.
    """

    def get_params(self, ctx: Any) -> Any:
        if not any(parameter.name == "problem" for parameter in self.params):
            holder = typer.Typer(add_completion=False)  # Typer makes options only of a function's parameters
            holder.command()(with_file_options(_options())(lambda **_: None))
            self.params[1:1] = typer.main.get_command(holder).params
        return super().get_params(ctx)

    def invoke(self, ctx: Any) -> Any:
        ctx.obj = {key: ctx.params.pop(key) for key in _options()}
        return super().invoke(ctx)


def _options() -> dict[str, Any]:
    from mccbench.cli.files.posing import owners_of_parameters
    from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS

    options = {"problem": option(f"{', '.join(PROBLEMS)}. Default: {DEFAULT_PROBLEM}.", "NAME")}
    for key, (parameter, owners) in owners_of_parameters().items():
        forms = "A number, one for each user, or a part of a file" + ("; dB too" if parameter.is_power else "")
        options[key] = option(f"For {' and '.join(owners)}: {parameter.meaning}. {forms}.", "LIST")
    return {key: Annotated[str | None, described] for key, described in options.items()}
