import numpy as np
import pytest
from plain import BASELINES
from support import MODELS, ROOT

import mccbench as mcc
from mccbench.solvers.capacity.problem import known_networks
from mccbench.solvers.precoders.rzf import rzf

EXAMPLE = ROOT / "examples/my_precoder.py"


@pytest.mark.parametrize(("name", "network", "optimum"), list(known_networks()))
def test_the_known_optima_are_the_certified_ones(name, network, optimum):
    assert mcc.solve(network).sum_rate == pytest.approx(optimum, rel=2e-8)


@pytest.mark.parametrize("solver", [*BASELINES, "iwf", f"{EXAMPLE}:leakage"])
def test_good_solvers_pass(solver):
    assert mcc.check_solver(solver, MODELS, min_share=0.3) is None


def changed(change):
    @mcc.network_solver
    def solver(network, options):
        return mcc.Precoding([change(v, network) for v in rzf(network, options).precoders])

    return solver


def refuse(v, network):
    raise mcc.Unsupported("no")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda v, network: 1.01 * v, "a limit on each antenna: inaccurate: antenna . is over its limit by 2.01%"),
        (lambda v, network: v / 2 + 0.01, "a null: inaccurate(.|\n)*does not know its message"),
        (
            lambda v, network: v[0] if network.has_tones else v,
            "optima:\ntwo tones: error: precoders of user 0 has shape",
        ),
        (lambda v, network: v * np.nan, "hold NaN"),
        (lambda v, network: 0 * v, "sends nothing"),
        (refuse, "refuses every problem"),
    ],
)
def test_bad_precoders_fail(change, named):
    with pytest.raises(AssertionError, match=named):
        mcc.check_solver(changed(change))


def test_a_share_can_be_demanded():
    with pytest.raises(AssertionError, match=r"three users that interfere: .* but the optimum is 8\.353"):
        mcc.check_solver("mrt", min_share=0.99)


def test_the_page_shows_the_example_file():
    assert EXAMPLE.read_text(encoding="utf-8") in (ROOT / "docs/precoders.md").read_text(encoding="utf-8")
