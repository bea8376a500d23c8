"""Numbers and senders as people type and save them."""

import json
import warnings

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.sparse import csc_matrix

from mccbench.scenarios.decibels import as_powers, as_ratios
from mccbench.scenarios.errors import DoubtfulReading, InputError
from mccbench.scenarios.files import load_networks
from mccbench.scenarios.files.load.keywords import read_per_user
from mccbench.scenarios.files.load.several import Origin
from mccbench.scenarios.network import Network

H = np.arange(1, 13).reshape(3, 4) * (1 + 1j)
TWO = np.array([[1, 0], [0, 1], [1, 1]], bool)  # as numbers, it also lists the transmitters 0 and 1
FOUR = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 0, 1, 0]], bool)
OF_TWO, OF_FOUR = ((0,), (1,), (0, 1)), ((0, 3), (1, 2), (2,))
TABLE = np.arange(1.0, 10).reshape(3, 3)


@pytest.fixture
def load(folder):
    """Three draws of three users on four antennas."""

    def loaded(variables=(), **options):
        np.savez("net.npz", H=[H] * 3, **dict(variables))
        return load_networks("net.npz", **{"axes": "draw,user,tx", "power": 1} | options)

    return loaded


def per_user(text, stack, **kind):
    return read_per_user("--powers", text, Origin(["net.npz"], [3]), stack, **{"in_decibels": True} | kind)[0]


def in_mat73(table):
    with h5py.File("s.h5", "w") as file:
        file["S"] = table.T.astype(np.uint8)
        file["S"].attrs["MATLAB_class"] = np.bytes_("logical")


def in_hdf5(table):
    with h5py.File("s.h5", "w") as file:
        file["S"] = table


def rows(table, between):
    return "".join(between.join(map(str, row)) + "\n" for row in table.tolist())


def in_octave(table):
    kind = "bool matrix" if table.dtype == bool else "matrix"
    return f"# name: S\n# type: {kind}\n# rows: 3\n# columns: {table.shape[1]}\n{rows(table * 1, ' ')}\n\n"


WRITERS = {
    "mat": ("s.mat", lambda table: savemat("s.mat", {"S": table})),
    "sparse": ("s.mat", lambda table: savemat("s.mat", {"S": csc_matrix(table)})),
    "mat 7.3": ("s.h5", in_mat73),
    "hdf5": ("s.h5", in_hdf5),
    "npz": ("s.npz", lambda table: np.savez("s.npz", S=table)),
    "npy": ("s.npy", lambda table: np.save("s.npy", table)),
    "json": ("s.json", lambda table: json.dumps({"S": table.tolist()})),
    "toml": ("s.toml", lambda table: f"S = {json.dumps(table.tolist())}"),
    "csv": ("s.csv", lambda table: rows(table, ",").upper()),
    "octave": ("s.txt", in_octave),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(("table", "sets"), [(TWO, OF_TWO), (FOUR, OF_FOUR), (FOUR * 1.0, OF_FOUR)])
def test_a_table_of_senders_in_every_format(load, write, kind, table, sets):
    name, writer = WRITERS[kind]
    if text := writer(table):
        write(name, text)
    stack = load(transmitters="2,2" if table is TWO else "4x1", senders=name)
    assert stack.senders == sets
    assert ["who serves whom" in note for note in stack.notes if "senders" in note] == [True]


def test_booleans_as_pandas_writes_them(load, write):
    write("s.csv", ",0,1\n0,True,False\n1,False,True\n2,True,True\n")
    assert load(transmitters="2,2", senders="s.csv").senders == OF_TWO
    with pytest.raises(InputError, match="true or false"):
        load(noise="s.csv")


@pytest.mark.parametrize("senders", ["S", "1,0;0,1;1,1", (TWO * 1).tolist()])
def test_two_readings_of_senders_are_one_doubt(load, senders):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        stack = load({"S": TWO * 1}, transmitters="2,2", senders=senders)
    assert stack.senders == ((0, 1), (0, 1), (1,))
    assert [one.category for one in heard] == [DoubtfulReading]
    assert sum("senders" in note for note in stack.notes) == 1


@pytest.mark.parametrize(
    "senders",
    [
        *["1,0,0,1;0,1,1,0;0,0,1,0", "'0,3;1,2;2'", "'0,3';'1,2';'2'", "T'", "T.T", "'T.''", "conj(T).'", "text'"],
        *["T @tx,user", "T' @user,tx", "wide[:, :4]", "each @draw,user,tx", "lists'", "lists @tx,user"],
    ],
)
def test_steps_of_a_selector_act_on_senders(load, senders):
    variables = {"T": FOUR.T, "wide": np.tile(FOUR, 2), "each": [FOUR] * 2, "lists": [[0, 1, 2], [3, 2, 2]]}
    assert load(variables | {"text": "0,1,2;3,2,2"}, transmitters="4x1", senders=senders).senders == OF_FOUR


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"senders": "T", "transmitters": "4x1"}, "transpose it"),
        ({"senders": "T @tone,user", "transmitters": "4x1"}, "no axis 'tone'"),
        ({"senders": "[0 1;1 1]'"}, "senders must be lists"),
        ({"weights": "v @draw"}, "one list for all draws"),
        ({"power": "v @transmitter"}, "is for 1 draw and 3 transmitters"),
        ({"noise": "P @user"}, "does not fit @user"),
        ({"weights": "1mW,2mW,3mW"}, "is a ratio, so it cannot be in mW"),
        ({"weights": "v dBm"}, "is a ratio"),
        ({"power": "0.7mW"}, "in mW, so the noise cannot default"),
        ({"noise": "1,2,3mW"}, "as in 1mW,2mW"),
        ({"noise": "1 1/2"}, "one number or two"),
        ({"h": "'H"}, "double quotes"),
        *(({"noise": text}, "must be (a )?number.* 0.7mW") for text in ("90%", "10^-3", "2*5", "1/0", "5MW", "5%,5%")),
    ],
)
def test_refusals(load, options, message):
    with pytest.raises(InputError, match=message):
        load({"T": FOUR.T, "v": [1, 2, 3], "P": TABLE}, **options)


@pytest.mark.parametrize(
    ("text", "watts"),
    [("0.7mW", 7e-4), ("1/6", 1 / 6), ("1e-3W", 1e-3), ("2 µW", 2e-6), ("2uW", 2e-6), ("5nW", 5e-9), ("10 dB", 10)],
)
def test_texts_mean_the_same_everywhere(load, text, watts):
    assert as_powers("power", text) == pytest.approx(watts, rel=1e-14)
    assert_allclose(load(power=f"'{text}'", noise=0.5).power, watts)
    assert_allclose(load({"P": text}, power="P", noise=0.5).power, watts)
    for between in ", ":
        assert_allclose(load(noise=between.join([text] * 3)).noise, watts)


def test_watts_in_python_need_a_noise_and_are_no_ratio():
    with pytest.raises(InputError, match="in mW, so the noise"):
        Network(H, power="1mW")
    assert as_ratios("sinr", ["10dB", "1/2"]).tolist() == [10, 0.5]
    with pytest.raises(InputError, match="is a ratio"):
        as_ratios("sinr", ["10dB", "10dBm"])


@pytest.mark.parametrize("text", ["10dBm", "10dBW", "1mW", "3dB,1W,3dB", "s_dBm"])
def test_a_ratio_has_no_unit_of_power(load, text):
    with pytest.raises(InputError, match="is a ratio"):
        per_user(text, load({"s_dBm": 3}), is_ratio=True)


def test_a_variable_goes_before_the_fraction_that_it_spells(load):
    assert_array_equal(per_user("1/6", load({"1/6": 5})), 5)
    assert per_user("1/4", load({"1/6": 5})) == 0.25


@pytest.mark.parametrize(
    ("selector", "expected"),
    [
        ("P'", TABLE.T),
        ("P @user,draw", TABLE.T),
        ("P.T @user,draw", TABLE),
        ("P[:, :1] @draw,user", TABLE[:, :1]),
        ("P[0] @draws", TABLE[:1].T),
        ("P_dB.T", TABLE.T),
        ("P_dB.conj() @user,draw", TABLE.T),
        ("P mW", TABLE / 1000),
        ("mine.npz", TABLE),
        ("'mine.npz'", TABLE),
        ("mine.npz'", TABLE.T),
        ("mine.npz[::-1] @user,draw", TABLE[::-1].T),
    ],
)
def test_steps_of_a_selector_act_on_numbers(load, selector, expected):
    np.savez("mine.npz", allocation=TABLE, seed=4)
    stack = load({"P": TABLE, "P_dB": 10 * np.log10(TABLE)}, noise=0.5)
    assert_allclose(per_user(selector, stack), np.broadcast_to(expected, (3, 3)))


def test_a_file_with_rival_variables_is_not_guessed(load):
    np.savez("levels.npz", budgets=[1, 2, 3], n0=0.1)
    with pytest.raises(InputError, match=r"say which variable of levels\.npz"):
        load(noise="levels.npz")


@pytest.mark.parametrize("options", [{"transmitters": "2x2"}, {"transmitters": "'2x2'"}, {}])
def test_equal_transmitters_in_short(load, options):
    stack = load({"transmitters": "2x2"}, h="'conj(H)'", **options)
    assert stack.transmitters == (2, 2)
    assert_array_equal(stack.h[0][0, 0], H[0].conj())
    assert sum("2 transmitters with 2 antennas each" in note for note in stack.notes) == 1
