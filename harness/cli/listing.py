"""`mccbench list`."""

from mccbench.cli.terminal import print_columns
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.fading import FADINGS
from mccbench.scenarios.suites.suite import built_in_suites, load_suite
from mccbench.solvers.core.plugins import loading
from mccbench.solvers.core.registry import BUILT_IN
from mccbench.solvers.problems.capacity.paper.models import MODELS


def show_all() -> None:
    solvers = {
        name: f"{solver.summary} ({solver.language})" + (solver.iteration and f"; an iteration is {solver.iteration}")
        for name, solver in BUILT_IN.items()
    }
    solvers |= {name: _describe_plugin(spec) for name, spec in loading.installed().items() if name not in BUILT_IN}
    sections = {
        "Solvers (or your own, as file.py:name or module:name)": solvers,
        "Models": {name: model.meaning for name, model in MODELS.items()},
        "Suites (or your own TOML file)": {
            name: load_suite(path).description for name, path in built_in_suites().items()
        },
        "Fading models": {
            name: fading.summary + (f" ({', '.join(fading.keys)})" if fading.keys else "")
            for name, fading in FADINGS.items()
        },
    }
    for title, entries in sections.items():
        print(title)
        print_columns(list(entries.items()), indent="  ")
        print()


def _describe_plugin(spec: str) -> str:
    try:
        loading.load(spec)
    except InputError as error:
        return f"BROKEN: {error}"
    return f"installed, from {spec}"
