"""`--problem`, and a flag for each parameter that a registered problem declares."""

from typing import Any

from typer.core import TyperCommand, TyperOption


class WithProblemOptions(TyperCommand):
    """The command gets them through its `**` parameter.

    They are added when the command is run, since importing the problems would slow the start of every other one.
    """

    def get_params(self, ctx: Any) -> Any:
        if not any(parameter.name == "problem" for parameter in self.params):
            self.params[1:1] = _options()
        return super().get_params(ctx)


def _options() -> list[TyperOption]:
    from mccbench.cli.files.posing import owners_of_parameters
    from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS

    options = [_option("problem", "NAME", f"{', '.join(PROBLEMS)}. Default: {DEFAULT_PROBLEM}.")]
    for key, (parameter, owners) in owners_of_parameters().items():
        forms = "One number, one for each user, or a part of a file" + ("; may be in dB" if parameter.is_power else "")
        options.append(_option(key, "LIST", f"For {' and '.join(owners)}: {parameter.meaning}. {forms}."))
    return options


def _option(key: str, metavar: str, text: str) -> TyperOption:
    return TyperOption(param_decls=[f"--{key.replace('_', '-')}", key], metavar=metavar, help=text)
