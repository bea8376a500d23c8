import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mccbench.report import numbers, statistics
from mccbench.report.tables import latex
from mccbench.report.titles import slug


@pytest.mark.parametrize(("solved", "total"), [(0, 10), (7, 10), (10, 10), (999, 1000)])
def test_wilson_interval(solved, total):
    expected = stats.binomtest(solved, total).proportion_ci(method="wilson")
    assert statistics.wilson_interval(solved, total) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("count", [100, 1234, 100_000])
def test_mean_and_outage_intervals(count):
    rates = np.random.default_rng(0).gamma(3, size=count)
    low, high = stats.ttest_1samp(rates, 0).confidence_interval()
    assert statistics.mean_half_width(rates.std(ddof=1), count) == pytest.approx((high - low) / 2)
    assert statistics.outage_interval(rates)[1:] == tuple(stats.quantile_test(rates, p=0.05).confidence_interval())


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (numbers.percent(0.99999), "99.999"),
        (numbers.percent(0.00001), "0.001"),
        (numbers.percent(1), "100"),
        (numbers.duration(0.000999), "1.0 ms"),
        (numbers.duration(12.34e-6), "12 µs"),
        (numbers.significant(12345.6), "12,000"),
        (numbers.with_interval(12.3456, 0.43), "12.3 ± 0.4"),
        (numbers.with_interval(12.3456, 0.012), "12.346 ± 0.012"),
        (numbers.with_interval(5.286718874, np.nan), "5.286719"),
        (numbers.error(3.2e-9), "3e−9"),
    ],
)
def test_rounding(shown, expected):
    assert shown == expected


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_name_gives_ascii_latex_and_its_own_file_name(first, second):
    assert latex(first).isascii()
    assert slug(first).replace("_", "").isalnum()
    assert (slug(first) == slug(second)) == (first == second)
