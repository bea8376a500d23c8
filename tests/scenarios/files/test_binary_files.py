import pickle
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat
from scipy.sparse import csc_matrix

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import load_channels

pytestmark = pytest.mark.usefixtures("folder")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file.create_dataset(name, data=value, compression="gzip" if np.ndim(value) else None)


WRITERS = {
    "v4.mat": lambda path, variables: savemat(path, variables, format="4"),
    "v6.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.h5": save_hdf5,
}
SMALL = {"Hpp": [[1 + 2j, 3]], "H_cp": np.int16([[4]]), "hcc": np.float32([[0.5]]), "Pp": 2.0, "P_c": 3.0}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format(name):
    WRITERS[name](name, {"unrelated": np.eye(3), **SMALL})
    channel = load_channels(name)[0]
    assert (channel.h_pp.tolist(), channel.h_cp.item(), channel.h_cc.item()) == ([[1 + 2j, 3]], 4, 0.5)
    assert (channel.p_p, channel.p_c) == (2, 3)


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_files_are_refused(write, name):
    WRITERS[name](name, SMALL)
    data = Path(name).read_bytes()
    for length in range(0, len(data), len(data) // 40):
        with pytest.raises(InputError):
            load_channels(write(name, data[:length]))
    with pytest.raises(InputError, match="truncated"):
        load_channels(write(name, data[:-3]))


@pytest.mark.parametrize("name", WRITERS)
def test_only_what_is_asked_for_counts_towards_the_size_limit(monkeypatch, name):
    WRITERS[name](name, {"zeros": np.zeros((500, 500)), **SMALL})
    monkeypatch.setenv("MCCBENCH_MAX_FILE_GB", "0.001")
    assert load_channels(name).p_c.tolist() == [3]
    with pytest.raises(InputError, match=r"past the limit of 0.001 GB"):
        load_channels(name, h_pp="zeros")


@pytest.mark.parametrize("version", ["4", "5"])
def test_sparse_matrices(pick, version):
    huge = csc_matrix(([1.0], ([0], [0])), shape=(10**9, 10))
    savemat("a.mat", {"H": csc_matrix([[0, 2j], [3, 0]]), "huge": huge}, format=version)
    assert pick("a.mat:H").tolist() == [[[0, 2j], [3, 0]]]
    with pytest.raises(InputError, match="size limit"):
        pick("a.mat:huge")


def test_wrong_tags_never_reach_scipy(write):
    savemat("a.mat", {"H": np.ones((1, 1))})
    data = Path("a.mat").read_bytes()
    with pytest.raises(InputError, match="unknown data type"):
        load_channels(write("a.mat", data.replace(struct.pack("<2I", 9, 8), struct.pack("<2I", 8, 8))))


def test_size_that_octave_overstates(write, pick):
    savemat("a.mat", {"t": np.array(["ab", "cd"]), "H": [[5.0]]})
    data = bytearray(Path("a.mat").read_bytes())
    data[132] += 4
    assert pick(write("a.mat", data) + ":H").item() == 5


class Toucher:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled(write, pick):
    objects = np.array([Toucher()])
    np.save("a.npy", objects)
    np.savez("a.npz", extra=objects, **SMALL)
    for selector in ("a.npy", "a.npz:extra", write("b.npy", pickle.dumps(objects))):
        with pytest.raises(InputError, match="never loaded"):
            pick(selector)
    assert load_channels("a.npz").p_c.tolist() == [3]
    assert not Path("unpickled").exists()


def test_npy(write, pick, draw):
    np.save("h.npy", stack := draw(5, 2, 3))
    assert_array_equal(pick("h.npy"), stack)
    assert_array_equal(pick("h.npy[1:3].T"), stack[1:3].transpose(0, 2, 1))
    with pytest.raises(InputError, match="truncated"):
        pick(write("h.npy", Path("h.npy").read_bytes()[:-1]))


def put_v73(group, name, array, category="double"):
    array = np.asarray(array).T
    if array.dtype.kind == "c":
        array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
    dataset = group.create_dataset(name, data=array)
    dataset.attrs["MATLAB_class"] = np.bytes_(category)
    return dataset.ref


def test_v73(pick, draw):
    stack = draw(2, 3, 4)
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        put_v73(file, "H", stack)
        pool = file.create_group("#refs#")
        refs = np.array([[put_v73(pool, str(k), stack[..., k]) for k in range(4)]], dtype=h5py.ref_dtype)
        put_v73(file, "c", refs.reshape(2, 2, order="F"), "cell")
        file.create_group("s").attrs["MATLAB_class"] = np.bytes_("struct")
        file["s/h"] = refs.T
        file.create_group("sp").attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=2)
        file["sp"].update(data=[5.0, 6.0], ir=[1, 0], jc=[0, 1, 1, 2])
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for selector in ("H", "c", "s.h"):
        assert_array_equal(pick(f"a.mat:{selector}"), stack.transpose(2, 0, 1))
    assert_array_equal(pick("a.mat:c{1,2}")[0], stack[..., 2])
    assert_array_equal(pick("a.mat:s(2).h")[0], stack[..., 1])
    assert pick("a.mat:sp").tolist() == [[[0, 0, 6], [5, 0, 0]]]


def test_octave_hdf5_has_reversed_axes(pick):
    with h5py.File("a.h5", "w") as file:
        file.create_group("H").attrs["OCTAVE_NEW_FORMAT"] = 1
        file["H"].update(type=np.bytes_("matrix"), value=[[1.0], [2.0]])
    assert pick("a.h5:H").tolist() == [[[1, 2]]]


def test_hdf5_stays_inside_the_file(write, pick):
    save_hdf5("other.h5", {"H": [[1.0]]})
    with h5py.File("a.h5", "w") as file:
        file["run/H"] = [[2.0]]
        file["run/loop"] = file["run"]
        file["soft"] = h5py.SoftLink("/run/H")
        file["outside"] = h5py.ExternalLink("other.h5", "/")
        file["through"] = h5py.SoftLink("/outside/H")
        file.create_dataset("raw", (1, 1), "f8", external=[(write("raw.bin", bytes(8)), 0, 8)])
        layout = h5py.VirtualLayout((1, 1), "f8")
        layout[:] = h5py.VirtualSource("other.h5", "H", (1, 1))
        file.create_virtual_dataset("virtual", layout)
    assert pick("a.h5:/run/H").item() == pick("a.h5:soft").item() == 2
    for name in ("outside/H", "through", "raw", "virtual"):
        with pytest.raises(InputError, match="not followed"):
            pick(f"a.h5:{name}")
    with pytest.raises(InputError, match="contains it"):
        pick("a.h5:run/loop/H")
