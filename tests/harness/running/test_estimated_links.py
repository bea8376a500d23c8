"""Suites in which solvers get estimates: how those are drawn, and what precoders deliver on the true links."""

import numpy as np
import pytest
from support import compute

import mccbench as mcc
from mccbench.gate.checks import check_results
from mccbench.running.plan import groups_of_suite, plan_suite
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites import drawing


def written(tmp_path, text):
    (tmp_path / "suite.toml").write_text(text if "[[sweep]]" in text else f"[[sweep]]\n{text}", encoding="utf-8")
    return tmp_path / "suite.toml"


def cells(tmp_path, text):
    return [group.cell for group in groups_of_suite(written(tmp_path, text))]


def links(stack):
    return np.concatenate(stack.h, axis=-2)


CELLS = """users = 3
tx_antennas = 4
cells = 2
cross_gain_db = -10
user_loss_db = [0, 3, 6]
path_loss_db = 10
snr_db = 10
interference_db = 0
"""
POWERS = 0.1 * 10 ** -np.array([[0], [0.3], [0.6]]) * np.array([[1, 1, 0.1, 0.1]] * 2 + [[0.1, 0.1, 1, 1]])


def test_an_estimate_mixes_the_same_truth_with_the_same_noise_for_every_error(tmp_path):
    truth = drawing.draws(*cells(tmp_path, CELLS), 0, 2000)
    none, *others = cells(tmp_path, CELLS + 'csi_error_db = ["null", -10, -3]')
    assert np.array_equal(links(drawing.draws(none, 0, 2000)), links(truth))
    assert not drawing.first(none).has_error
    noises = []
    for cell, error in zip(others, (0.1, 10**-0.3), strict=True):
        stack = drawing.draws(cell, 0, 2000)
        np.testing.assert_allclose(stack.error[0], error * POWERS)
        noises.append((links(stack) - (1 - error) * links(truth)) / np.sqrt(error * (1 - error) * POWERS))
        g = stack.protect[0][0]
        np.testing.assert_allclose(g[0, 1:], np.sqrt(0.1 * error) * np.eye(4))
        assert np.mean(abs(g[:, :1] - truth.protect[0][0]) ** 2) == pytest.approx(0.1 * error, rel=0.05)
        assert np.array_equal(links(drawing.draws(cell, 7, 9)), links(stack)[7:9])
    np.testing.assert_allclose(*noises, atol=1e-12)
    np.testing.assert_allclose(np.mean(abs(noises[0]) ** 2, axis=0), 1, atol=0.1)


@pytest.mark.parametrize("keys", ["pilots = 2", "error_rank = 1", "pilots = 1\nerror_rank = 2"])
def test_the_stated_error_is_the_real_one_and_owes_nothing_to_the_estimate(tmp_path, keys):
    (cell,) = cells(tmp_path, f"{CELLS}csi_error_db = -3\n{keys}")
    stack = drawing.draws(cell, 0, 4000)
    estimate = links(stack) / np.sqrt(POWERS)
    error = links(drawing.networks(cell, 0, 4000)) / np.sqrt(POWERS) - estimate
    stated = stack.error[..., None] * np.eye(4) if stack.error_covariance is None else stack.error_covariance
    stated = stated / np.sqrt(POWERS[:, :, None] * POWERS[:, None])
    real = error.conj()[..., None] * error[..., None, :]
    assert abs((real - stated).mean(axis=0)).max() < 0.06
    assert np.vdot(stated, real).real == pytest.approx(np.vdot(stated, stated).real, rel=0.05)  # also in each draw
    assert abs(np.einsum("dki,djl->kijl", error.conj(), estimate)).max() < 0.06 * 4000


@pytest.mark.parametrize("settings", ["batch = false", 'batch = true\ncertificate = "compiled"'])
def test_rows_hold_what_the_precoders_deliver_on_the_true_links(tmp_path, settings):
    suite = f"""{settings}
draws = 6
problems = "max_min"
solvers = ["auto", "mrt", {{ solver = "auto", label = "trusting", trusts_estimate = true }}]
[[sweep]]
users = 2
tx_antennas = 3
snr_db = 10
interference_db = -5
csi_error_db = ["null", -10]
"""
    results = compute(written(tmp_path, suite), tmp_path / "out")[0]
    rows, cell = results.rows, results.plan.cells[1]
    known = rows[rows["cell"] == 0]
    np.testing.assert_allclose(known["true_value"], known["value"], rtol=1e-9)
    assert (known["true_load"] <= 1).all()
    for row in rows[rows["cell"] == 1].itertuples():
        network, truth = drawing.draws(cell, 0, 6)[row.draw], drawing.networks(cell, 0, 6)[row.draw]
        if row.solver == "trusting":
            network = mcc.Network(network.h, 10, protect=[(network.protect[0][0][:1], 10**-0.5)])
        beams = np.hstack(mcc.solve(mcc.MaxMin(network), "mrt" if row.solver == "mrt" else "auto").policy.precoders)
        heard = abs(links(truth) @ beams) ** 2
        rates = np.log2((1 + heard.sum(axis=1)) / (1 + heard.sum(axis=1) - heard.diagonal()))
        load = max(np.sum(abs(beams) ** 2) / 10, np.sum(abs(truth.protect[0][0] @ beams) ** 2) / 10**-0.5)
        assert (row.true_value, row.true_load) == pytest.approx((rates.min(), load), rel=1e-4)
    trusting = rows[(rows["solver"] == "trusting") & (rows["cell"] == 1)]
    assert trusting["heuristic"].all()
    assert (trusting["load"] > 1).all()
    assert (trusting["value"] < trusting["truth"]).all()
    assert not [check for check in check_results(results, {}) if check.faults]


def test_given_errors_are_cut_and_scaled_with_their_links_and_tell_networks_apart(tmp_path):
    given = "h = [[1, 0], [0, 2], [1, 1]]\npower = 10\nusers = 2\nuser_loss_db = [0, 10]\n"
    (plain,), (cell,) = cells(tmp_path, given), cells(tmp_path, given + "error = [[1, 2], [3, 4], [5, 6]]")
    np.testing.assert_allclose(drawing.first(cell).error[0], [[1, 2], [0.3, 0.4]])
    (full,) = cells(tmp_path, given + 'error_covariance = [[2, "1j"], ["-1j", 2]]\nnoise_covariance = [2, 3, 4]')
    np.testing.assert_allclose(drawing.first(full).error_covariance[0, 1], [[0.2, 0.1j], [-0.1j, 0.2]])
    assert np.ravel(drawing.first(full).noise_covariance).tolist() == [2, 3]
    assert len({plain.given_digest, cell.given_digest, full.given_digest}) == 3


def test_an_export_has_the_estimates_and_their_errors(tmp_path):
    (group,) = groups_of_suite(written(tmp_path, CELLS + "csi_error_db = -10\ndraws = 2"))
    arrays = group.arrays(matlab=False)
    assert np.array_equal(arrays["h"][:, :, 0, 0], links(drawing.draws(group.cell, 0, 2)))
    np.testing.assert_allclose(arrays["error"][1], 0.1 * POWERS)
    assert group.arrays(matlab=True)["error"].shape == (4, 3, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CELLS + "csi_error_db = 1", "at most 0"),
        (CELLS + "csi_error_db = nan", "at most 0"),
        (CELLS + "pilots = 2", "pilots needs csi_error_db"),
        (CELLS + "error = 0.1", "use csi_error_db"),
        (CELLS + "csi_error_db = -3\nerror_rank = 5", "only 4 antennas"),
        (CELLS + "hardening = true\nrx_antennas = 2", "one antenna"),
        (CELLS + "uplink = true", 'use problems = "uplink"'),
        (CELLS + 'solvers = [{ solver = "auto", trusts_estimate = true }]', "give it a label"),
        ("antennas = [1, 1, 1, 1]\nsnr_db = 0\ncsi_error_db = -3", "chain = true"),
        ("h = [[1, 0]]\npower = 1\ncsi_error_db = -3", "with error or error_covariance"),
    ],
)
def test_what_cannot_be_estimated_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        plan_suite(written(tmp_path, text))


def test_an_uplink_has_its_own_rows_and_combines_by_its_estimates(tmp_path):
    suite = 'problems = "max_min"\nusers = 1\ntx_antennas = 3\nsnr_db = 10\ndraws = 3\ncsi_error_db = -5\n'
    results = compute(written(tmp_path, suite + "uplink = [false, true]\nuser_power = 4"), tmp_path / "out")[0]
    down, up = results.plan.cells
    assert up.label == f"{down.label},uplink=true,user_power=4"
    estimate, truth = links(drawing.draws(up, 0, 3))[:, 0], links(drawing.networks(up, 0, 3))[:, 0]
    gains = abs((truth * estimate.conj()).sum(axis=1)) ** 2 / (abs(estimate) ** 2).sum(axis=1)
    np.testing.assert_allclose(results.rows["true_value"], np.log2(1 + np.outer([10, 4], gains)).ravel(), rtol=1e-6)
    np.testing.assert_allclose(results.rows["true_load"], 1)
