"""Other people's files, which are kept outside the repository."""

from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from mccbench.scenarios.channel import LEVELS, LINKS
from mccbench.scenarios.files import load_channels

FOLDER = Path(__file__).resolve().parents[4] / "shared" / "channels"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the published channel files are absent")


def test_wifi_is_the_same_in_both_formats():
    mat, npz = (load_channels(FOLDER / f"measured_wifi.{suffix}") for suffix in ("mat", "npz"))
    assert mat.h_pp.shape == (150, 3, 2)
    for name in LINKS + LEVELS:
        assert_array_equal(getattr(mat, name), getattr(npz, name))


@pytest.mark.parametrize(
    ("name", "selector", "count", "last_draw"),
    [
        ("tran_cell_4x1", "H{2}", 1, lambda mat: mat["H"][1, 0]),
        ("tran_4d", "channel(:,:,3,:)", 2, lambda mat: mat["channel"][:, :, 2, 1]),
        ("isac_ragged_cell", "H_total{2}.'", 1, lambda mat: mat["H_total"][0, 1].T),
        (
            "csikit_cell_of_structs",
            "csi_scaled{20:22} @tx,rx,draw",
            90,
            lambda mat: mat["csi_scaled"][21, 0][..., -1].T,
        ),
        (
            "csikit_cell_of_structs",
            "csi{11:19}.csi(:,:,1).'",
            9,
            lambda mat: mat["csi"][18, 0]["csi"][0, 0][..., 0].T,
        ),
    ],
)
def test_layouts(pick, name, selector, count, last_draw):
    stack = pick(f"{FOLDER / name}.mat:{selector}")
    assert len(stack) == count
    assert_array_equal(stack[-1], last_draw(loadmat(FOLDER / f"{name}.mat")))


def test_complex_v73(pick):
    assert pick(f"{FOLDER}/v73_matjl_complex.mat:imaginary").tolist() == [
        [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]
    ]
