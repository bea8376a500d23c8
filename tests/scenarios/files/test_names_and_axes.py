import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import load_channels, load_networks

ONES = {"Hpp": 1, "Hcp": 1, "Hcc": 1}


@pytest.fixture
def load(folder):
    def loaded(variables, name="a.mat", **options):
        savemat(name, variables) if name.endswith(".mat") else np.savez(name, **variables)
        return load_channels(name, **options)

    return loaded


def links(h_pp, h_cp=None, h_cc=None):
    others = {"Hcp": h_pp if h_cp is None else h_cp, "Hcc": h_pp if h_cc is None else h_cc}
    return {"Hpp": h_pp, "Pp": 1, "Pc": 1} | others


@pytest.mark.parametrize(
    ("name", "shape", "options", "order", "note"),
    [
        ("a.mat", (2, 2, 2), {}, (2, 0, 1), "last axis, as is usual in MATLAB"),
        ("a.npz", (2, 2, 2), {}, (0, 1, 2), "first axis, as is usual"),
        ("a.mat", (4, 64, 100), {}, (2, 0, 1), "last axis"),
        ("a.mat", (1000, 2, 3), {}, (0, 1, 2), "1000 antennas are unlikely"),
        ("a.mat", (50, 2, 3), {"draw_axis": "first"}, (0, 1, 2), "first axis, as stated"),
        ("a.npz", (2, 3, 50), {"draw_axis": "last"}, (2, 0, 1), "last axis, as stated"),
        ("a.mat", (2, 3, 4), {"axes": "tx,rx"}, (2, 1, 0), "as tx,rx,draw"),
        ("a.npz", (2, 3, 4), {"axes": "tx,draw,rx"}, (1, 2, 0), "as tx,draw,rx"),
    ],
)
def test_draw_axis(load, draw, name, shape, options, order, note):
    stack = load(links(array := draw(*shape)), name, **options)
    assert_array_equal(stack.h_cp, array.transpose(order))
    assert note in "\n".join(stack.notes)


@pytest.mark.parametrize(("name", "shape"), [("a.mat", (50, 2, 3)), ("a.npz", (2, 3, 50))])
def test_ambiguous_draw_axis_asks(load, draw, name, shape):
    with pytest.raises(InputError, match=r"ambiguous.*--draw-axis"):
        load(links(draw(*shape)), name)


def test_shapes_and_powers_outweigh_the_convention(load, draw):
    assert load(links(draw(5, 2, 3), draw(5, 2, 4), draw(5, 1, 4))).antennas == (3, 4, 2, 1)
    stack = load(links(draw(5, 2, 3)) | {"Pp": [1, 2, 3, 4, 5]})
    assert (stack.antennas, stack.p_p.tolist()) == ((3, 3, 2, 2), [1, 2, 3, 4, 5])


def test_axes_that_matlab_drops(load, draw):
    assert load(links(draw(5, 2), draw(5, 2, 3), draw(5, 4, 3))).antennas == (1, 3, 2, 4)
    assert load(links(draw(5, 2)), draw_axis="first").h_pp.shape == (5, 2, 1)
    assert load(links(draw(5, 2)), axes="tx,rx,draw").h_pp.shape == (1, 2, 5)


@pytest.mark.parametrize(("name", "shape"), [("a.mat", (2, 3, 5)), ("a.npz", (5, 2, 3))])
def test_one_matrix_is_shared_by_all_draws(load, draw, name, shape):
    stack = load(links(shared := draw(2, 2), draw(*shape), draw(*shape)), name)
    assert_array_equal(stack.h_pp, [shared] * 5)


def test_shapes_that_cannot_agree(load, draw):
    with pytest.raises(InputError, match=r"h_cp 1 draw of 3×2.*--axes"):
        load(links(draw(2, 3), draw(3, 2)))
    with pytest.raises(InputError, match="contradicts"):
        load(ONES, axes="rx,tx,draw", draw_axis="first")


def test_names_inside_structs(load):
    stack = load({"sim": {"ch": {"H_PP": 2, "H_cp": 3, "hcc": 4, "Hpc": 5}}, "cfg": {"P_p": 6, "Pc": 7}})
    assert [part.item() for part in (stack.h_pp, stack.h_cp, stack.h_cc, stack.h_pc)] == [2, 3, 4, 5]
    assert (stack.p_p.item(), stack.p_c.item()) == (6, 7)


@pytest.mark.parametrize(
    ("variables", "options", "expected"),
    [
        ({"Pp": 2}, {"p_p": "10"}, (10, 1)),
        ({"Pp": 2}, {"p_p": "−10 dB", "noise_p": "20dB"}, (0.1, 100)),
        ({"Pp_dB": 20}, {}, (100, 1)),
        ({"Pp_dB": 20, "Pp": 100, "sigma2_p": 3}, {}, (100, 3)),
        ({"SNR_dB": [0, 10]}, {"p_p": "SNR_dB(end)"}, (10, 1)),
        ({"P1dB": 10}, {"p_p": "P1dB"}, (10, 1)),
        ({"Pp": 2, "N0": 1, "noise": [[1j, 2]]}, {}, (2, 1)),
        ({"Pp": 2, "N0": 4}, {"noise_p": "N0", "noise_c": "N0"}, (2, 4)),
        ({"Pp_dBm": 30}, {"noise_p": "0 dBm", "noise_c": 1}, (1, 0.001)),
    ],
)
def test_powers(load, variables, options, expected):
    stack = load(ONES | variables, p_c=1, **options)
    assert (stack.p_p.item(), stack.noise_p.item()) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"snr": 3}, {}, r"no transmit power p_p. Give --p-p.*\(snr\)"),
        ({"Pp": 1, "old": {"H_pp": 2}}, {}, "h_pp could be any of Hpp, old.H_pp"),
        ({"Pp": 1, "Pp_dB": 10}, {}, "p_p could be any of"),
        ({"Pp": 1, "sigma2": 0.1}, {}, "sigma2 .* looks like a noise power. Give --noise-p and --noise-c"),
        ({"Pp": 1, "noise_dB": -90}, {}, "looks like a noise power"),
        ({"Pp": 1, "nosie_p": 2}, {}, "looks like a noise power"),
        ({"Pp": np.eye(2)}, {}, "one number or one per draw"),
        ({}, {"p_p": "20 dBm"}, "cannot default to 1"),
        ({}, {"p_p": "2,5"}, "such as 2.5"),
        ({}, {"p_p": "-3"}, "must not be negative"),
        ({}, {"p_p": "9999dB"}, "finite"),
        ({}, {"p_p": True}, "not a number"),
    ],
)
def test_nothing_is_guessed(load, variables, options, message):
    with pytest.raises(InputError, match=message):
        load(ONES | variables, p_c=1, **options)


@pytest.mark.parametrize(
    ("axes", "slowest_first"), [("draw2,draw1,rx,tx", (1, 0, 2, 3)), ("draw1,draw2,rx,tx", (0, 1, 2, 3))]
)
def test_digits_order_a_channels_draw_axes_as_they_do_a_networks(tmp_path, axes, slowest_first):
    h = np.arange(24).reshape(2, 3, 2, 2) + 1j
    np.savez(tmp_path / "f.npz", Hpp=h, Hcp=h, Hcc=h)
    expected = h.transpose(slowest_first).reshape(6, 2, 2)
    assert np.array_equal(load_channels(tmp_path / "f.npz", axes=axes, p_p=1, p_c=1).h_pp, expected)
    assert np.array_equal(load_networks(tmp_path / "f.npz", h="Hpp", axes=axes, power=1).h[0], expected)
