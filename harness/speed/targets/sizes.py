"""What policies cost, and how the capacity's time grows with antennas, tones and draws."""

from collections.abc import Iterator
from statistics import median

from mccbench.api import solve_networks
from mccbench.scenarios.network import NetworkStack
from mccbench.speed.draws import gaussian, rayleigh, rayleigh_networks
from mccbench.speed.findings import Finding, Target
from mccbench.speed.timing import TOL, batch_seconds, certified_seconds, seconds_of


def measure() -> Iterator[Finding]:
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
    for name, sizes in {"tones": ((1, 330), (1, 3_300)), "draws": ((2_000, 1), (20_000, 1))}.items():
        few, many = (rayleigh_networks(count, 8, 4, 2, tones, antenna_power=10 / 8) for count, tones in sizes)
        ratio = median(len(many) * _network_seconds(many) / (len(few) * _network_seconds(few)) for _ in range(3))
        yield Target(f"ten times the {name}: 8 limited antennas, 4×2 users", "× the time", ratio, 15, at_least=False)


def _network_seconds(stack: NetworkStack) -> float:
    """With the judge and the policies."""
    return certified_seconds(lambda: solve_networks(stack, tol=TOL, threads=1, policies=True))
