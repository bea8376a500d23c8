"""From a command's files and options to what is to be solved: channels, or a problem at one or at several SNRs."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mccbench.cli.terminal import tell
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import LEVELS, SENDERS, Channel, ChannelStack, paper_example
from mccbench.scenarios.decibels import from_decibels
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files.amounts import is_selector
from mccbench.scenarios.files.load.channels import read_channel_files, with_levels
from mccbench.scenarios.files.load.keywords import read_per_user
from mccbench.scenarios.files.load.networks import IntendedProblem, NetworkFiles
from mccbench.scenarios.files.load.several import Origin
from mccbench.scenarios.files.notes import option
from mccbench.scenarios.files.text import plain
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.problem import Parameter, Problem
from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS, problem_named

_MOST_POINTS = 1000
_MOST_DB = 300
_UPLINK = "uplink"
_AROUND_AN_UPLINK = ("max_min", "min_power")

Files = Sequence[str] | None
FileOptions = Mapping[str, Any]  # the loaders' keywords for the options that were typed


class Loaded(NamedTuple):
    """Networks, and the files that they came from."""

    stack: NetworkStack
    origin: Origin
    missing_power: InputError | None = None  # the error to raise if the networks' power is needed after all


def read_channels(files: Files, options: FileOptions) -> tuple[ChannelStack, Origin]:
    if files or options.keys() - set(LEVELS):
        stack, origin = read_channel_files(files or None, options)
        tell(*stack.notes)
        return stack, origin
    tell("No file given: this is the paper's example.")
    stack = with_levels(paper_example(), options)
    return stack, Origin([None], [len(stack)])


def network_files(files: Files, options: FileOptions, purpose: IntendedProblem | None = None) -> NetworkFiles:
    if "senders" in options:
        options = {**options, "senders": ";".join(options["senders"])}
    return NetworkFiles(files or None, options, purpose=purpose)


def read_networks(files: NetworkFiles) -> Loaded:
    stack, origin = files.read()
    tell(*stack.notes)
    return Loaded(stack, origin, files.missing_power)


def refuse_channel_settings(model: str | None, mu: float = 1.0) -> None:
    if model is not None or mu != 1:
        raise InputError("--model and --mu are for a cognitive radio channel: a network has --senders and --weights")


def model_names(name: str | None) -> list[str]:
    """Give the channel's model that `--model` names, and by default both."""
    if name is not None and name not in SENDERS:
        raise unknown("model", name, SENDERS)
    return [name] if name else list(SENDERS)


def pick_draw(stack: ChannelStack | NetworkStack, draw: int) -> Channel | Network:
    if not 0 <= draw < len(stack):
        raise InputError(f"--draw must be from 0 to {len(stack) - 1}, but is {draw}")
    if len(stack) > 1:
        tell(f"Taking draw {draw} of {len(stack)}; --draw picks another.")
    return stack[draw]


# `--problem`, and the flags of its parameters.


class ProblemChoice(NamedTuple):
    """A problem's class, the text that was typed for each parameter, and any uplink that it is asked about."""

    problem: type[Problem]
    texts: dict[Parameter, str]
    uplink: type[Problem] | None = None

    @staticmethod
    def of(options: Mapping[str, Any]) -> "ProblemChoice":
        """Read `--problem` and every problem's flags, and refuse those of another problem."""
        name = options["problem"]
        problem = problem_named(DEFAULT_PROBLEM if name is None else name)
        choice = ProblemChoice._on_the_uplink(problem) if options.get("uplink") else ProblemChoice(problem, {})
        for key, (parameter, owners) in parameter_flags().items():
            if options[key] is not None and key not in [own.key for own in choice.parameters]:
                hint = ". Add --uplink for the users to send" if parameter in problem_named(_UPLINK).parameters else ""
                raise InputError(
                    f"{option(key)} is for --problem {' or '.join(owners)}, but the problem is {choice.problem.name}"
                    + (hint if problem.name in (DEFAULT_PROBLEM, *_AROUND_AN_UPLINK) else "")
                )
        texts = {parameter: text for parameter in choice.parameters if (text := options[parameter.key]) is not None}
        return choice._replace(texts=texts)

    @staticmethod
    def _on_the_uplink(problem: type[Problem]) -> "ProblemChoice":
        if problem.name in _AROUND_AN_UPLINK:
            return ProblemChoice(problem, {}, problem_named(_UPLINK))
        if problem.is_uplink or problem.name == DEFAULT_PROBLEM:
            return ProblemChoice(problem if problem.is_uplink else problem_named(_UPLINK), {})
        raise InputError(
            f"--problem {problem.name} is a downlink's. With --uplink, give --problem {' or '.join(_AROUND_AN_UPLINK)} "
            "for linear combining, or no --problem for the capacity"
        )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.problem.parameters, *(self.uplink.parameters if self.uplink else ()))

    @property
    def power_flags(self) -> list[str]:
        """The typed flags whose values are powers, and so take the place of the networks' limits on power."""
        return [option(parameter.key) for parameter in self.texts if parameter.is_power and not parameter.is_ratio]

    def files(self, files: Files, options: FileOptions, sets_the_power: bool = False) -> NetworkFiles:
        """Tell the reader what the networks are for. With parameters, a lack of power is raised only by `build`."""
        may_lack_power = sets_the_power or bool(self.texts)
        is_uplink = self.problem.is_uplink or self.uplink is not None
        source = network_files(files, options, IntendedProblem(self._suits, may_lack_power, is_uplink))
        if self.uplink and source.of_gains:  # it would turn the links round
            raise InputError(
                "pairs have a row for each receiver, whoever sends, so leave out --uplink and give --power"
            )
        return source

    def build(self, loaded: Loaded) -> Problem:
        problem = self.build_on(loaded.stack, self.keywords(loaded))
        if loaded.missing_power and not self.power_flags:
            raise loaded.missing_power
        return problem

    def keywords(self, loaded: Loaded) -> dict[str, Real]:
        """Turn the parameters' texts into numbers, which may come from the files."""
        keywords = {}
        for parameter, text in self.texts.items():
            keywords[parameter.keyword], notes = read_per_user(
                option(parameter.key), text, loaded.origin, loaded.stack, parameter.is_power, parameter.is_ratio
            )
            tell(*notes)
        return keywords

    def build_on(self, stack: NetworkStack, keywords: Mapping[str, Real]) -> Problem:
        """Call the problem's constructor. Its errors speak of Python's keywords, so the flags are added to them."""
        try:
            own = dict(keywords)
            subject: Any = stack
            if self.uplink:
                subject = self.uplink(stack, **{key: own.pop(key) for key, *_ in self.uplink.parameters if key in own})
            problem = self.problem(subject, **own)
        except InputError as error:
            if flags := ", ".join(option(parameter.key) for parameter in self.parameters):
                raise InputError(f"{error}. --problem {self.problem.name} takes {flags}") from None
            raise
        if self.problem.name == _UPLINK and (reason := problem.refusal()):
            raise InputError(f"{reason}. Here that is --uplink with --problem {' or '.join(_AROUND_AN_UPLINK)}")
        return problem

    def _suits(self, stack: NetworkStack) -> bool:
        """Say whether the problem takes a reading of the axes, as far as its first draw shows."""
        if any(map(is_selector, self.texts.values())):  # those can be read only once the draws are known
            return True
        first = Loaded(stack[:1], Origin([None], [1]))
        return not self.build_on(first.stack, self.keywords(first)).refusal()


def parameter_flags() -> dict[str, tuple[Parameter, list[str]]]:
    """Give, under each flag's key, its parameter and the names of the problems that take it."""
    flags: dict[str, tuple[Parameter, list[str]]] = {}
    for name in PROBLEMS:
        for parameter in problem_named(name).parameters:
            flags.setdefault(parameter.key, (parameter, []))[1].append(name)
    return flags


# The points of a sweep.


def read_problems(
    files: Files, options: FileOptions, choice: ProblemChoice, snr_texts: Sequence[str] | None
) -> tuple[dict[float | None, Problem], Loaded]:
    """Give the problem at each SNR of `--snr-db`. Without that there is one point, None, with the powers as given."""
    if snr_texts and "power" in options:
        raise InputError("--snr-db sets the power, so leave out --power")
    snrs_db = sorted({snr for text in snr_texts or () for snr in parse_snr(text)})
    source = choice.files(files, options, sets_the_power=bool(snrs_db))
    loaded = read_networks(source)
    if not snrs_db:
        return {None: choice.build(loaded)}, loaded

    stack, keywords = loaded.stack, choice.keywords(loaded)
    shares_a_budget = stack.total_power is not None and np.isfinite(stack.total_power).any()
    per_transmitter = source.of_gains and not shares_a_budget  # only then has each pair a power of its own
    problems: dict[float | None, Problem] = {
        snr_db: choice.build_on(at_snr(stack, snr_db, per_transmitter), keywords) for snr_db in snrs_db
    }
    if choice.power_flags:
        raise InputError(f"--snr-db sets the power, so leave out {' and '.join(choice.power_flags)}")
    power = "each transmitter's power" if per_transmitter else "the total transmit power"
    noise = "user 0's noise" if stack.noise_covariance is None else "the mean noise on user 0's antennas"
    tell(f"the SNR is {power} over {noise}; the limits on power keep their proportions")
    return problems, loaded


def at_snr(stack: NetworkStack, snr_db: float, per_transmitter: bool) -> NetworkStack:
    """Scale the limits on power alike, until the total is so far above user 0's noise.

    `per_transmitter` takes the mean over the transmitters instead, as power control does.
    """
    budgets = np.full((len(stack), len(stack.transmitters)), np.inf) if stack.power is None else stack.power
    if stack.antenna_power is not None:
        starts = np.cumsum([0, *stack.transmitters[:-1]])
        budgets = np.minimum(budgets, np.add.reduceat(stack.antenna_power, starts, axis=1))
    total = budgets.mean(axis=1) if per_transmitter else budgets.sum(axis=1)
    if stack.total_power is not None:
        total = np.minimum(total, stack.total_power)
    if (total == 0).any():
        raise InputError("--snr-db scales the limits on power, but they allow none")
    if np.isinf(total).any():
        raise InputError("--snr-db scales the limits on power, but they leave the total unlimited")
    noise = stack.noise[:, 0]
    if stack.noise_covariance is not None:
        noise = stack.noise_covariance[0].diagonal(axis1=1, axis2=2).real.mean(axis=1)
    return stack.with_powers_times(noise * from_decibels(np.array(snr_db), "db") / total)


def parse_snr(text: str) -> list[float]:
    """Read decibels into rising order, from a list such as "0,10,20" whose entries may be ranges such as "-10:5:30"."""
    values: list[float] = []
    for entry in re.split(r"[,\s]+", re.sub(r"(?i)\s*db|[\[\]]", "", plain(text)).strip()):
        try:
            values += _snr_range(list(map(float, entry.split(":"))))
        except ValueError:
            raise InputError(
                f"--snr-db must list decibels, as in 0,10,20 or first:step:last, -10:5:30, but is {text!r}"
            ) from None
    return sorted(set(values))


def _snr_range(numbers: list[float]) -> list[float]:
    """Expand one number, or first, step and last. Anything else is a `ValueError`."""
    if len(numbers) not in (1, 3) or not all(abs(number) <= _MOST_DB for number in numbers):
        raise ValueError
    if len(numbers) == 1:
        return numbers
    first, step, last = numbers
    steps = round((last - first) / step, 9) if step else 0
    if not 1 <= steps < _MOST_POINTS:
        raise ValueError
    return [round(first + place * step, 9) for place in range(int(steps) + 1)]
