import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import load_channels
from mccbench.scenarios.files.selector import matlab_indexed

H = np.arange(120).reshape(2, 3, 4, 5) * (1 + 2j)
DRAWS = H[..., 0].transpose(2, 0, 1)


@pytest.fixture(autouse=True)
def workspace(folder):
    cells, structs, ragged = np.empty(4, object), np.empty(4, [("h", object)]), np.empty(2, object)
    for index in range(4):
        cells[index] = structs["h"][index] = DRAWS[index]
    ragged[:] = [np.ones((2, 2)), np.ones((3, 2))]
    savemat("a.mat", {"H": H, "c": cells, "run": {"s": structs}, "ragged": ragged, "v": [1, 2, 3]})


@pytest.mark.parametrize(
    ("selector", "expected"),
    [
        ("H(:,:,:,1)", DRAWS),
        ("H[..., 0]", DRAWS),
        ("c", DRAWS),
        ("c{:}", DRAWS),
        ("run.s.h", DRAWS),
        ("run.s(2:end).h", DRAWS[1:]),
        ("c{end-1}", DRAWS[2:3]),
        ("c{[1 4]}(1,:)", DRAWS[[0, 3], :1]),
        ("c{end:-1:1}", DRAWS[::-1]),
        ("c{1:end/2}", DRAWS[:2]),
        ("c[-1][:, :2]", DRAWS[3:, :, :2]),
        ("c.'", DRAWS.transpose(0, 2, 1)),
        ("c.T", DRAWS.transpose(0, 2, 1)),
        ("c'", DRAWS.transpose(0, 2, 1).conj()),
        ("c @tx,rx", DRAWS.transpose(0, 2, 1)),
        ("H(:,:,2,:)", H[:, :, 1].transpose(2, 0, 1)),
        ("H(:,:,:,1) @draw,tx,rx", H[..., 0].transpose(0, 2, 1)),
        ("H @rx,tx,draw,draw", H.reshape(2, 3, 20, order="F").transpose(2, 0, 1)),
        ("v(2:3)", [[[2, 3]]]),
        ("v(:)", [[[1], [2], [3]]]),
        ("v @draw", [[[1]], [[2]], [[3]]]),
    ],
)
def test_selectors(pick, selector, expected):
    assert_array_equal(pick(f"a.mat:{selector}"), expected)


@pytest.mark.parametrize(
    ("selector", "message"),
    [
        ("a.mat:c{0}", "count from 1"),
        ("a.mat:c[4]", "counts from 0"),
        ("a.mat:H{1}", "use \\( \\)"),
        ("a.mat:rum.s", "Did you mean 'run'"),
        ("a.mat:c{1", "cannot read '{1'"),
        ("a.mat:H", "has 4 axes"),
        ("a.mat:ragged", "differ in shape \\(2×2, 3×2\\)"),
        ("a.mat:run", "a struct with the fields s"),
        ("a.mat:c'(1,:)", "transpose must come after"),
        ("a.mat:c @rx,rx", "twice"),
        ("b.mat:H", "b.mat: no such file"),
        ("C:\\data\\b.mat:H(:,:,1)", "b.mat: no such file"),
    ],
)
def test_bad_selectors(pick, selector, message):
    with pytest.raises(InputError, match=message):
        pick(selector)


def test_odd_file_names_and_a_base_folder(folder, pick):
    # Windows has its colon after the drive, and allows none in a name.
    base, name = (folder / "runs", "run (2) 10.30.mat") if os.name == "nt" else (folder / "C:", "run (2) 10:30.mat")
    base.mkdir()
    (folder / "a.mat").rename(base / name)
    assert_array_equal(pick(f"{base / name}:H(:,:,:,1)"), DRAWS)
    assert_array_equal(pick(f"{base.name}/{name}:H(:,:,:,1)"), DRAWS)
    assert_array_equal(pick(f"{name}:c", folder=base), DRAWS)


def test_bare_selectors_use_the_only_file_named():
    stack = load_channels(h_pp="a.mat:c{1}", h_cp="c{2}", h_cc="c{3}", p_p="v(2)", p_c="v(1) dB")
    assert_array_equal(stack.h_cc[0], DRAWS[2])
    assert (stack.p_p[0], stack.p_c[0]) == pytest.approx((2, 1.258925412))


def test_unmatched_names_list_the_variables():
    with pytest.raises(InputError, match=r'(?s)H: 2×3×4×5 complex.*run.s.h: 2×3 complex.*--h-pp "a.mat:H"'):
        load_channels("a.mat")


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 9), st.integers(-3, 3).filter(bool), st.integers(1, 9))
def test_matlab_ranges_include_their_ends(start, step, stop):
    expected = [n for n in (start + step * k for k in range(9)) if (stop - n) * step >= 0]
    row = np.arange(1, 10)[None]
    if expected:
        assert matlab_indexed(row, f"1,{start}:{step}:{stop}").tolist() == [expected]
    else:
        with pytest.raises(ValueError, match="empty"):
            matlab_indexed(row, f"1,{start}:{step}:{stop}")
