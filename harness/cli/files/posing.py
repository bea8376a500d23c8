"""From `--problem` and its flags to the problem that is asked about a file's networks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mccbench.cli.files.inputs import Loaded, print_notes
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.load.beside import read_per_user
from mccbench.scenarios.files.load.network_file import Purpose
from mccbench.scenarios.files.load.several import Origin
from mccbench.scenarios.files.selecting.amounts import is_selector
from mccbench.scenarios.files.selecting.names import option
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.problem import Parameter, Problem
from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS, problem_named


class Question(NamedTuple):
    """A kind of problem, and its parameters as they were typed."""

    kind: type[Problem]
    given: dict[Parameter, str]

    def keywords(self, loaded: Loaded) -> dict[str, Real]:
        """The parameters in numbers, which may come from the files."""
        keywords = {}
        for parameter, text in self.given.items():
            flag = option(parameter.key)
            keywords[parameter.keyword], notes = read_per_user(
                flag, text, loaded.origin, loaded.stack, parameter.is_power, parameter.is_ratio
            )
            print_notes(notes)
        return keywords

    def purpose(self, sets_the_power: bool = False) -> Purpose:
        """Its parameters may turn out to stand for the power."""
        return Purpose(self._suits, may_lack_power=sets_the_power or bool(self.given), is_uplink=self.kind.is_uplink)

    def _suits(self, stack: NetworkStack) -> bool:
        if any(map(is_selector, self.given.values())):  # those can be read only once the draws are known
            return True
        first = Loaded(stack[:1], Origin([None], [1]))
        return not self.about(first.stack, self.keywords(first)).refusal()

    def posed(self, loaded: Loaded) -> Problem:
        keywords = self.keywords(loaded)
        if loaded.missing_power and not self.has_own_limits(loaded.stack, keywords):
            raise loaded.missing_power
        return self.about(loaded.stack, keywords)

    def has_own_limits(self, stack: NetworkStack, keywords: Mapping[str, Real]) -> bool:
        """Whether the parameters take the place of the networks' limits on power."""
        limits, doubled = (self.about(one, keywords).limits for one in (stack, stack.with_powers_times(2.0)))
        return np.array_equal(limits, doubled, equal_nan=True)

    def about(self, stack: NetworkStack, keywords: Mapping[str, Real]) -> Problem:
        try:
            return self.kind(stack, **keywords)
        except InputError as error:
            flags = ", ".join(option(parameter.key) for parameter in self.kind.parameters)
            if not any(parameter.keyword in str(error) for parameter in self.kind.parameters):
                raise
            raise InputError(f"{error}. --problem {self.kind.name} takes {flags}") from None


def owners_of_parameters() -> dict[str, tuple[Parameter, list[str]]]:
    """For each flag's key, its parameter and the problems that take it."""
    owners: dict[str, tuple[Parameter, list[str]]] = {}
    for name in PROBLEMS:
        for parameter in problem_named(name).parameters:
            owners.setdefault(parameter.key, (parameter, []))[1].append(name)
    return owners


def question_of(options: Mapping[str, str | None]) -> Question:
    """From `problem` and every problem's parameters."""
    name = options["problem"]
    kind = problem_named(DEFAULT_PROBLEM if name is None else name)
    own, given = {parameter.key: parameter for parameter in kind.parameters}, {}
    for key, (_, owners) in owners_of_parameters().items():
        if (text := options[key]) is None:
            continue
        if key not in own:
            raise InputError(f"{option(key)} is for --problem {' or '.join(owners)}, but the problem is {kind.name}")
        given[own[key]] = text
    return Question(kind, given)
