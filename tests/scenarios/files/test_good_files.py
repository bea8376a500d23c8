"""Files that are sound where it matters, and readings that must not be silent."""

import inspect
import json
import shutil
import struct
import subprocess
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import DoubtfulReading, load_channels, read_document, read_toml, save_channels

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]

GOOD = {"Hpp": 1.0, "Hcp": 2.0, "Hcc": 3.0, "Pp": 4.0, "Pc": 5.0}


def save(name, variables):
    savemat(name, variables) if name.endswith(".mat") else np.savez(name, **variables)
    return name


def of_shape(name, shape):
    return save(name, GOOD | dict.fromkeys(("Hpp", "Hcp", "Hcc"), np.ones(shape)))


def with_unknown_filter():
    with h5py.File("a.h5", "w") as file:
        file.update(GOOD)
        file[b"Me\xdfung"] = 1
        bad = file.create_dataset("bad", (4,), "f8", chunks=(4,), compression=32999, allow_unknown_filter=True)
        bad.id.write_direct_chunk((0,), b"x" * 32)
    return "a.h5"


def with_a_bad_member():
    with zipfile.ZipFile(save("a.npz", GOOD), "a") as archive:
        archive.writestr("bad.npy", b"no array")
    return "a.npz"


def with_a_wrong_checksum():
    savemat("a.mat", GOOD | {"bad": np.random.default_rng(0).random(999)}, do_compression=True)
    Path("a.mat").write_bytes(Path("a.mat").read_bytes()[:-4] + bytes(4))
    return "a.mat"


def with_an_unknown_type():
    data = Path(save("a.mat", {"bad": np.ones(3)} | GOOD)).read_bytes()
    Path("a.mat").write_bytes(data.replace(struct.pack("<2I", 9, 24), struct.pack("<2I", 8, 24)))
    return "a.mat"


def with_a_repeated_key():
    Path("a.json").write_bytes(('{"bad": 1, "bad": 2, "where": "Büro", ' + json.dumps(GOOD)[1:]).encode("cp1252"))
    return "a.json"


def with_a_short_octave_matrix():
    scalars = "".join(f"# name: {name}\n# type: scalar\n{value}\n\n\n" for name, value in GOOD.items())
    Path("a.txt").write_text("# name: bad\n# type: matrix\n# rows: 2\n# columns: 2\n1 2 3\n\n\n" + scalars)
    return "a.txt"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (with_unknown_filter, "filter 32999"),
        (with_a_bad_member, "magic string"),
        (with_a_wrong_checksum, "data check"),
        (with_an_unknown_type, "unknown data type"),
        (with_a_repeated_key, "appears twice"),
        (with_a_short_octave_matrix, "3 numbers"),
    ],
)
def test_an_unreadable_variable_costs_nothing_unless_it_is_asked_for(make, cause):
    channel = load_channels(name := make())[0]
    assert (channel.h_cc.item(), channel.p_c) == (3, 5)
    with pytest.raises(InputError, match=cause) as refusal:
        load_channels(name, h_pp="bad")
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_large_field_beside_the_channel_is_read_only_on_demand(monkeypatch, pick, draw, compressed):
    large = draw(2, 2, 40_000).round(1)
    savemat("a.mat", {"run": {"first": large, **GOOD, "last": -large}}, do_compression=compressed)
    assert_array_equal(pick("a.mat:run.last"), -large.transpose(2, 0, 1))
    monkeypatch.setenv("MCCBENCH_MAX_FILE_GB", "0.001")
    assert load_channels("a.mat").p_c.tolist() == [5]


def test_variables_that_only_look_like_ours():
    stack = load_channels(save("a.mat", GOOD | {"PC": "lab-desktop", "Hpc": np.zeros((0, 0))}))
    assert (stack.p_c.item(), stack.h_pc) == (5, None)


@pytest.mark.parametrize(
    "opening", [{"mode": "r"}, {"mode": "r+"}, {"mode": "r", "locking": True}, {"mode": "r", "swmr": True}]
)
def test_a_file_that_the_process_has_open(opening):
    with h5py.File("a.h5", "w", libver="latest", userblock_size=8192) as file:
        file.update(GOOD)
    with h5py.File("a.h5", **opening) as file:
        held = file["Pp"]
        assert load_channels("a.h5").p_p.item() == held[()] == 4


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "shift_jis", "gbk"])
def test_a_comment_in_a_code_page(write, encoding):
    comment = "für Сеть 表示 “x”".encode(encoding, "ignore")
    assert read_toml(write("a.toml", b"# " + comment + b'\nname = "a#b" # ' + comment)) == {"name": "a#b"}


@pytest.mark.parametrize("name", ["room-one", "2.4 GHz", "run-1.5m", "a–b", "H(1)"])
def test_odd_names_are_taken_as_typed(pick, name):
    save("a.npz", {name: [[1, 2]], "room": [[9]], "p-max dB": 20})
    assert pick(f"a.npz:{name}").tolist() == pick(f'a.npz:["{name}"]').tolist() == [[[1, 2]]]
    assert pick(f"a.npz:{name}[:, 1:].T").item() == 2
    with pytest.raises(InputError, match="unknown variable 'room-two'"):
        pick("a.npz:room-two")


def test_parts_stored_in_small_types_keep_their_digits(write, pick):
    def element(kind, data):
        return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)

    head = element(6, struct.pack("<2I", 0x806, 0)) + element(5, struct.pack("<2i", 1, 1)) + element(1, b"H")
    matrix = element(14, head + element(5, struct.pack("<i", 2**30 + 1)) + element(9, struct.pack("<d", 0.1)))
    assert pick(write("a.mat", b"MATLAB 5".ljust(124) + b"\0\1IM" + matrix) + ":H").item() == 2**30 + 1 + 0.1j


def test_numbers_that_real_matlabs_wrote_agree_with_scipy():
    samples = Path(scipy.io.__file__).parent / "matlab/tests/data"
    kinds = ("double", "complex", "matrix", "minus", "3dmatrix", "sparse", "sparsecomplex", "multi", "bool")
    if not (paths := [path for kind in kinds for path in samples.glob(f"test{kind}_*.mat")]):
        pytest.skip("this SciPy has no sample files")
    # The default type of a sparse result is changing, and a SciPy that knows so wants to be told which.
    sparse_type = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}
    for path in paths:
        for name, value in read_document(path).root.items():
            theirs = loadmat(path, **sparse_type)[name]
            assert_array_equal(value, theirs.toarray() if hasattr(theirs, "toarray") else theirs)


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is absent")
def test_workspaces_that_octave_saves(pick):
    script = """Hpp = Hcp = Hcc = reshape(1:16, 2, 2, 4) / 3; Pp = 1:4; Pc = single(0.1);
        mask = sparse([true false]); S = sparse([0 2i; 3 0]); c = {find([1 0 1]), 'ab', 7};
        text = sprintf('x\\n# name: Pp\\n# type: scalar\\n99\\n'); odd = char([65 0 66]);
        for format = {'-v6', '-v7', '-text', '-hdf5'}, save(format{1}, [format{1}(2:end) '.mat']); end"""
    subprocess.run(["octave", "-q", "--eval", script], capture_output=True, check=True)
    for name in ("v6.mat", "v7.mat", "text.mat", "hdf5.mat"):
        stack = load_channels(name)
        assert (stack.h_pp[1, 1, 0], stack.p_p.tolist(), stack.p_c[0]) == (2, [1, 2, 3, 4], float(np.float32(0.1)))
        assert [pick(f"{name}:{part}").tolist() for part in ("mask", "S", "c{3}")] == [
            [[[1, 0]]],
            [[[0, 2j], [3, 0]]],
            [[[7]]],
        ]


@pytest.mark.parametrize("content", [b"PAR1\0\0", b"\x01\0\xff\xfe" * 9, b"1,2\n"])
def test_another_format_is_not_called_damaged(write, content):
    for name in ("a.npy", "a.mat"):
        with pytest.raises(InputError, match=r"^((?!damaged).|\n)*$"):
            load_channels(write(name, content))


@pytest.mark.parametrize("suffix", ["mat", "npz", "json", "toml"])
def test_a_nan_draw_is_kept_and_named(suffix):
    stack = load_channels(save("a.npz", GOOD | {"Hpp": [[[1]], [[np.nan]], [[3]]], "Pc": [1, 2, np.inf]}))
    save_channels(f"b.{suffix}", stack)
    stack = load_channels(f"b.{suffix}")
    assert stack.finite().tolist() == [True, False, False]
    assert "2 of 3 channels, which cannot be solved: 1, 2" in stack.notes[-1]


def test_an_empty_column_under_a_heading_warns(write, pick):
    with pytest.warns(DoubtfulReading, match="empty"):
        assert pick(write("a.csv", "tx1,tx2,tx3\n1.5,2,\n")).shape == (1, 1, 2)


def test_null_in_json_is_nan(write):
    stack = load_channels(write("a.json", json.dumps(GOOD | {"Hpp": [[[1]], [[None]]], "noise_p": None})))
    assert (stack.finite().tolist(), stack.noise_p[0]) == ([True, False], 1)


@pytest.mark.parametrize(
    ("name", "shape", "read", "other"),
    [
        ("a.mat", (30, 2, 32), (32, 30, 2), r"--draw-axis first \(draw_axis=.first.\) it is 30 draws of 2×32"),
        ("a.mat", (10, 2, 64), (64, 10, 2), "10 draws of 2×64"),
        ("a.mat", (30, 16, 32), (32, 30, 16), "30 draws of 16×32"),
        ("a.mat", (100, 4, 512), (512, 100, 4), "100 draws of 4×512"),
        ("a.npz", (2, 32, 30), (2, 32, 30), "--draw-axis last .* 30 draws of 2×32"),
        ("a.npz", (2, 2, 1024), (1024, 2, 2), "2 draws of 2×1024"),
        ("a.npz", (5000, 2), (1, 5000, 2), "5,000 draws of 1×2, give --axes draw,tx"),
        ("a.mat", (2, 5000), (1, 2, 5000), "--axes tx,draw"),
    ],
)
def test_a_doubtful_reading_is_kept_with_a_warning(name, shape, read, other):
    with pytest.warns(DoubtfulReading, match=other) as caught:
        stack = load_channels(of_shape(name, shape))
    assert (stack.h_pp.shape, caught[0].filename) == (read, __file__)
    assert f"warning: {caught[0].message}" in stack.notes
    load_channels(name, **{"axes": "rx,tx"} if len(shape) == 2 else {"draw_axis": "first"})
    save_channels(name, stack)
    assert load_channels(name).h_pp.shape == read


@pytest.mark.parametrize(("name", "selector"), [("a.npz", "Hpp[:, 0]"), ("a.mat", "Hpp(:,:,1)")])
def test_a_slice_across_the_draws_warns(pick, name, selector):
    with pytest.warns(DoubtfulReading, match="one channel with 40 receive"):
        pick(f"{of_shape(name, (40, 2, 2))}:{selector}")


@pytest.mark.parametrize(
    ("draws", "rx", "tx"), [(100, 2, 2), (2, 2, 2), (30, 2, 32), (3, 16, 16), (200, 16, 16), (1000, 32, 4), (5, 4, 8)]
)
def test_ordinary_shapes_stay_quiet(pick, draws, rx, tx):
    assert load_channels(of_shape("a.mat", (rx, tx, draws))).h_pp.shape == (draws, rx, tx)
    assert load_channels(of_shape("a.npz", (draws, rx, tx))).h_pp.shape == (draws, rx, tx)
    assert pick("a.mat:Hpp(:,:,1)").shape == pick("a.npz:Hpp[0]").shape == (1, rx, tx)
    assert load_channels(of_shape("a.npz", (2, 1024))).h_pp.shape == (1, 2, 1024)
