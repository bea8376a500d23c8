"""A total budget in the commands. Two parallel links of gain 1 share it equally."""

import numpy as np
import pytest
from scipy.io import loadmat

from mccbench.cli.files.loading import at_snr
from mccbench.scenarios.network import NetworkStack

PAIRS = "network a.npz --gains G --problem linear"


@pytest.mark.parametrize(("power", "expected"), [(None, [20]), (1, [10, 10, 40]), (4, [20, 20, 20])])
def test_the_snr_is_of_all_that_can_be_sent(power, expected):
    stack = NetworkStack(np.eye(2)[None], power, [1, 1], noise=2, total_power=4)
    assert at_snr(stack, 10, per_transmitter=False).limits[0] == pytest.approx(expected)


def test_pairs_that_share_a_budget(command):
    np.savez("a", G=np.eye(2))
    (record,), said = command(f"{PAIRS} --total-power 3 --snr-db 10 --json")
    assert record["value"] == pytest.approx(2 * np.log2(6), rel=1e-3)
    assert "the SNR is the total transmit power" in said


def test_its_price(command):
    np.savez("a", H=np.eye(2) * 1j)
    table, _ = command("network a.npz --transmitters 1,1 --power 5 --total-power 2")
    (line,) = (line for line in table.splitlines() if line.startswith("all antennas together"))
    assert list(map(float, line.split()[-2:])) == pytest.approx([2, 1 / (2 * np.log(2))], rel=1e-3)


def test_only_a_group_that_has_one_is_exported_with_it(command, tmp_path):
    np.savez("a", H=np.stack([np.eye(2) * 1j] * 3))
    sweep = '[[sweep]]\nfile = "a.npz"\nh = "H"\naxes = "draw,user,tx"\n'
    (tmp_path / "s.toml").write_text(f"{sweep}power = 1\n{sweep}total_power = 4\n")
    for name in ("all.npz", "all.mat"):
        command(f"export s.toml {name}", expect=None)
    with np.load("all.npz") as exported:
        assert "total_power_0" not in exported
        assert exported["total_power_1"].tolist() == [4, 4, 4]
        assert np.isinf(exported["power_1"]).all()
    without, limited = loadmat("all.mat")["networks"][0]["total_power"]
    assert (without.size, limited.tolist()) == (0, [[4, 4, 4]])
