"""How time and memory grow with the size of a problem and with threads, and how long the commands take to start.

Each public function is a group of `mccbench speed`. A process whose memory is measured imports this module, so it must
not import pandas or matplotlib.
"""

from collections.abc import Iterator
from statistics import mean, median

from mccbench.api import solve_networks
from mccbench.scenarios.network import NetworkStack
from mccbench.speed.clocks import (
    TOL,
    Finding,
    Target,
    batch_seconds,
    certified_seconds,
    command_seconds,
    gaussian,
    peak_bytes,
    printed_by,
    rayleigh,
    rayleigh_networks,
    seconds_of,
)


def sizes() -> Iterator[Finding]:
    """What policies cost, and how the capacity's time grows with antennas, tones and draws."""
    yield from _policies()
    yield from _networks()
    wide, square = rayleigh((1024, 1024, 4, 4), 10, 500), rayleigh((4, 4, 4, 4), 10, 2_000)
    ratio = median(batch_seconds(wide) / batch_seconds(square) for _ in range(5))
    yield Target("batch: 1,024 per transmitter, 4 per receiver", "× the time of (4,4,4,4)", ratio, 5, at_least=False)


def _policies() -> Iterator[Target]:
    for model in ("cooperative", "cognitive"):
        stack = rayleigh((2, 2, 2, 2), 10, 16_384)
        ratio = median(batch_seconds(stack, model, covariances=True) / batch_seconds(stack, model) for _ in range(5))
        yield Target(f"batch with covariances and policies: {model}", "× the time without", ratio, 3, at_least=False)


def _networks() -> Iterator[Target]:
    array, square = rayleigh_networks(1, 1024, 16, 1, antenna_power=10 / 1024), gaussian(1024, 1024)
    ratio = median(_network_seconds(array) / seconds_of(lambda: square @ square) for _ in range(3))
    work = "1,024 antennas, each with its limit, and 16 users"
    yield Target(work, "complex 1,024×1,024 products", ratio, 10, at_least=False)
    for name, shapes in {"tones": ((1, 330), (1, 3_300)), "draws": ((2_000, 1), (20_000, 1))}.items():
        few, many = (rayleigh_networks(count, 8, 4, 2, tones, antenna_power=10 / 8) for count, tones in shapes)
        ratio = median(len(many) * _network_seconds(many) / (len(few) * _network_seconds(few)) for _ in range(3))
        yield Target(f"ten times the {name}: 8 limited antennas, 4×2 users", "× the time", ratio, 15, at_least=False)


def _network_seconds(stack: NetworkStack) -> float:
    """The time for one draw, with the judge and the policies."""
    return certified_seconds(lambda: solve_networks(stack, tol=TOL, threads=1, policies=True))


def scaling() -> Iterator[Finding]:
    """A large batch on two threads: its speed and its memory."""
    million = rayleigh((2, 2, 2, 2), 10, 10**6)
    tenth = million[: 10**5]
    ratio = median(batch_seconds(tenth) / batch_seconds(tenth, threads=2) for _ in range(9))
    yield Target("two threads", "× one thread's speed", ratio, 1.8)
    before = [batch_seconds(tenth, threads=2) for _ in range(5)]
    large = batch_seconds(million, threads=2)
    ratio = large / mean(before + [batch_seconds(tenth, threads=2) for _ in range(5)])
    yield Target("1,000,000 channels: time per channel", "× that of 100,000", ratio, 1.2, at_least=False)
    megabytes = printed_by(_print_extra_bytes, 10**6) / 1e6
    yield Target("1,000,000 channels: memory", "MB beyond the inputs", megabytes, 500, at_least=False)


def _print_extra_bytes(count: int) -> None:
    """The peak memory, libraries included, less the inputs."""
    stack = rayleigh((2, 2, 2, 2), 10, count)
    batch_seconds(stack, threads=2)
    print(peak_bytes() - stack.h_pp.nbytes - stack.h_cp.nbytes - stack.h_cc.nbytes)


def start() -> Iterator[Finding]:
    """How long the commands take to start, and to compile."""
    for command, goal in (("--help", 0.5), ("solve", 1.5)):
        ratios = [command_seconds("-m", "mccbench", command) / command_seconds("-c", "import cvxpy") for _ in range(5)]
        yield Target(f"mccbench {command}", "× the time of importing cvxpy", median(ratios), goal, at_least=False)
    solve = ("-m", "mccbench", "solve")
    ratio = median(command_seconds(*solve, cold=True) / command_seconds(*solve) for _ in range(5))
    yield Target("mccbench solve on an empty cache", "× the time on a warm one", ratio, 4, at_least=False)
    compiling = command_seconds("-m", "mccbench", "compile", cold=True)
    yield Target("mccbench compile", "seconds", compiling, 90, at_least=False)
