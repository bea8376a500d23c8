import pytest
from matplotlib.figure import Figure

from mccbench.report.style import log_axis, power_of_ten


@pytest.mark.parametrize("values", [(0.148, 0.163), (1e-9, 1.001e-9), (0.1, 0.35), (1e-12, 1)])
def test_no_two_ticks_of_a_logarithmic_axis_read_alike(values):
    ax = Figure().add_subplot()
    ax.plot(values)
    log_axis(ax, "y", power_of_ten)
    low, high = ax.get_ylim()
    labels = [power_of_ten(tick) for tick in ax.get_yticks() if low <= tick <= high]
    assert len(set(labels)) == len(labels) > 1
    assert low <= min(values) < max(values) <= high
