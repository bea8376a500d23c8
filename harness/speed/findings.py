"""What a file of `targets/` reports. Nearly every target is a ratio of times taken in the same run."""

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from mccbench.scenarios.arrays import Real

if TYPE_CHECKING:  # pandas and matplotlib would add 120 MB to the process whose memory is measured
    from mccbench.report.figure_data.plot import Plot
    from mccbench.report.tables import Table


class Target(NamedTuple):
    work: str
    unit: str
    measured: float
    goal: float
    at_least: bool = True

    @property
    def met(self) -> bool:
        return self.measured >= self.goal if self.at_least else self.measured <= self.goal


class Race(NamedTuple):
    """Our batch against an opponent. The times are medians, in seconds for a draw."""

    work: str
    opponent: str
    goal: float
    ours: float
    theirs: float
    ratio: float  # the median over the turns, in each of which both sides met the same machine
    our_values: Real  # on the draws that both solved
    their_values: Real

    @property
    def target(self) -> Target:
        return Target(self.work, f"× {self.opponent}'s speed", self.ratio, self.goal)

    @property
    def value_ratio(self) -> float:
        return float(self.our_values.mean() / self.their_values.mean())


Finding: TypeAlias = "Target | Race | Table | Plot"
