"""Cells, pairs, clusters and listed senders, and the link from the primary to the cognitive receiver."""

import numpy as np
import pytest

import mccbench as mcc
from mccbench.scenarios.suites import drawing

CHANNELS = "antennas = [2, 3, 1, 2]\nsnr_db = 10\n"


def test_cells_share_antennas_users_and_power_and_hear_each_other_at_the_cross_gain(cells):
    one, two, isolated = cells("users = 3\ntx_antennas = 5\nsnr_db = 10\ncells = [1, 2]\ncross_gain_db = [-10, 'null']")
    assert one.label == "users=3,tx_antennas=5,rx_antennas=1,snr_db=10"
    stack = drawing.draws(two, 0, 4000)
    assert (stack.transmitters, stack.senders, stack.power[0].tolist()) == ((3, 2), ((0,), (0,), (1,)), [6, 4])
    gains = np.mean(np.abs(stack.h) ** 2, axis=(1, 2))
    np.testing.assert_allclose(gains, np.where(stack.knows, 1, 0.1), rtol=0.08)
    np.testing.assert_array_equal(drawing.first(isolated)[0].h, stack[0].h * stack.knows[:, None])


def test_pairs_have_one_antenna_and_the_whole_snr_each(cells):
    few, many = (drawing.first(cell)[0] for cell in cells("pairs = [2, 10]\nsnr_db = 0"))
    same = mcc.Network.from_gains(np.abs(np.squeeze(many.h)) ** 2, power=1)
    assert (many.transmitters, many.senders, many.power.tolist()) == (same.transmitters, same.senders, [1] * 10)
    assert few.users == 2


def test_listed_senders_are_crossed_on_the_same_fading(cells):
    found = cells("users = 2\ntransmitters = [1, 2]\nsnr_db = 0\nsilent = 1\nsenders = [[[1, 0], [1]], [[], [0]]]")
    assert [cell.get("senders") for cell in found] == ["0+1:1", "none:0"]
    first, second = (drawing.first(cell)[0] for cell in found)
    assert (first.senders, second.senders) == (((0, 1), (1,)), ((), (0,)))
    np.testing.assert_array_equal(first.h, second.h)
    assert [link.any() for link in first.h] == [True, False]


def test_in_each_draw_a_cluster_is_the_users_strongest_transmitters(cells):
    (cell,) = cells("users = 2\ntransmitters = [2, 1, 2]\nrx_antennas = 2\ntones = 3\nsnr_db = 0\ncluster = 2")
    stacks = drawing.by_senders(cell, 5, 60)
    assert sorted(np.concatenate([some.draws for some in stacks])) == list(range(5, 60))
    for draws, stack in stacks:
        for draw, network in zip(draws, stack, strict=True):
            np.testing.assert_array_equal(drawing.draws(cell, draw, draw + 1)[0].h, network.h)
            for link, senders in zip(network.h, network.senders, strict=True):
                norms = [np.linalg.norm(link[..., network.owner == each]) for each in range(3)]
                assert set(senders) == {0, 1, 2} - {np.argmin(norms)}
    with pytest.raises(mcc.InputError, match="differ in their senders"):
        drawing.draws(cell, 5, 60)


def test_gain_pc_db_draws_h_pc_and_leaves_the_other_links_alone(cells):
    without = drawing.draws(cells(CHANNELS)[0], 0, 3000)
    weak, even = (drawing.draws(cell, 0, 3000) for cell in cells(CHANNELS + "gain_pc_db = [-20, 0]"))
    assert without.h_pc is None
    for link in ("h_pp", "h_cp", "h_cc"):
        np.testing.assert_array_equal(getattr(weak, link), getattr(without, link))
    np.testing.assert_allclose(weak.h_pc, 0.1 * even.h_pc)
    assert np.mean(np.abs(even.h_pc) ** 2) == pytest.approx(1, rel=0.05)
    assert abs(np.mean(even.h_pc[:, 0] * even.h_pp[:, 0].conj())) < 0.05


def test_a_given_h_pc_is_kept_scaled_and_tells_two_sweeps_apart(cells):
    given = "h_pp = 1\nh_cp = 0.5\nh_cc = 1\np_p = 1\np_c = 1\n"
    found = [cells(given + more)[0] for more in ("", "h_pc = 2", "h_pc = 3\ngain_pc_db = -20\npath_loss_db = 20")]
    assert [drawing.first(cell).h_pc.item() for cell in found[1:]] == pytest.approx([2, 0.03])
    assert len({cell.given_digest for cell in found}) == 3
    assert found[1].without_h_pc().channels_digest == found[0].channels_digest
    with pytest.raises(mcc.InputError, match="do not have"):
        cells(given + "gain_pc_db = 0")


@pytest.mark.parametrize(
    "given", ["gains = [[1, 0.25], [0.04, 4]]", "file = ['a.npz', 'b.npz']\ngains = 'G'", "file = '*.npz'\ngains = 'G'"]
)
def test_power_gains_are_written_out_or_come_from_files(cells, tmp_path, given):
    for name in "ab":
        np.savez(tmp_path / f"{name}.npz", G=[[1, 0.25], [0.04, 4]])
    (cell,) = cells(f"{given}\npower = [2, 3]")
    network = drawing.first(cell)[0]
    assert (cell.draws, network.senders, network.power.tolist()) == (1 + ("file" in given), ((0,), (1,)), [2, 3])
    np.testing.assert_allclose(np.squeeze(network.h), [[1, 0.5], [0.2, 2]])


@pytest.mark.parametrize("table", ["[[0, 0, 1], [1, 1, 0]]", "[[false, false, true], [true, true, false]]"])
@pytest.mark.parametrize(
    "network",
    ["users = 2\nsnr_db = 0", "h = [[1, 2, 3], [3, 1, 1]]\npower = 1"],
)
def test_a_table_of_who_serves_whom(cells, network, table):
    (cell,) = cells(f"{network}\ntransmitters = '3x1'\nsenders = {table}")
    assert drawing.first(cell).senders == ((2,), (0, 1)) and not cell.notes


def test_a_table_must_suit_every_cell(cells):
    with pytest.raises(mcc.InputError, match=r"\(2, 2\), but is \(2, 3\)"):
        cells("users = 2\nsnr_db = 0\ntransmitters = ['3x2', '2x3']\nsenders = [[0, 1, 0], [1, 0, 0]]")


def test_senders_that_fit_two_readings_stay_lists_and_say_so(cells):
    (cell,) = cells("users = 2\nsnr_db = 0\ntransmitters = [1, 1]\nsenders = [[1, 0], [0, 1]]")
    assert drawing.first(cell).senders == ((0, 1), (0, 1)) and "Boolean" in cell.notes[0]


@pytest.mark.parametrize("links", ["gains = [[4, 0], [0, 1]]", "amplitudes = [['2j', 0], [0, -1]]"])
def test_written_pairs_share_a_total_budget(cells, links):
    (cell,) = cells(f"{links}\ntotal_power = 3\npath_loss_db = 10")
    level = (3 + 1 / 4 + 1) / 2
    assert mcc.solve(mcc.LinearSumRate(drawing.first(cell)[0])).value == pytest.approx(np.log2(4 * level**2), 1e-6)
