import pytest

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import load_channels


def block(name, kind, body, **keys):
    header = "".join(f"# {key}: {value}\n" for key, value in {"name": name, "type": kind, **keys}.items())
    return f"{header}{body}\n\n"


def scalar(name, value):
    return block(name, "scalar", value)


CELLS = scalar("<cell-element>", 7) + scalar("<cell-element>", 8)
WORKSPACE = "# Created by Octave 7.3.0\n" + "".join(
    [
        block("note", "sq_string", "hi there", elements=1, length=8),
        block("f", "function handle", "@<anonymous>\n@(x) x + Pp\n# length: 1\n" + scalar("Pp", 99)),
        block("Hpp", "complex matrix", " (1,2) (3,0)\n (4,0) (5,-6)", rows=2, columns=2),
        block("Hcp", "diagonal matrix", "1\n2", rows=2, columns=2),
        block("Hcc", "sparse complex matrix", "2 1 (0,3)", nnz=1, rows=2, columns=2),
        block("N", "int8 matrix", " 1 2 3\n 1\n 2\n 3\n 4\n 5\n 6", ndims=3),
        block("c", "cell", CELLS, rows=1, columns=2),
        block("s", "struct", " 1 2\n# length: 1\n" + block("h", "cell", CELLS, rows=1, columns=2), ndims=2),
        block("r", "double_range", "# base, limit, increment\n1 5 2"),
        block("cfg", "scalar struct", " 1 1\n# length: 1\n" + scalar("Pc", 2.5), ndims=2),
        block("Pp", "global scalar", 12.5),
    ]
)


def test_workspace(write, pick):
    channel = load_channels(write("w.mat", WORKSPACE))[0]
    assert channel.h_pp.tolist() == [[1 + 2j, 3], [4, 5 - 6j]]
    assert channel.h_cp.tolist() == [[1, 0], [0, 2]]
    assert channel.h_cc.tolist() == [[0, 0], [3j, 0]]
    assert (channel.p_p, channel.p_c) == (12.5, 2.5)
    assert pick("w.mat:N").tolist() == [[[1, 2]], [[3, 4]], [[5, 6]]]
    assert pick("w.mat:c").tolist() == pick("w.mat:s.h").tolist() == [[[7]], [[8]]]
    assert pick("w.mat:r").tolist() == [[[1, 3, 5]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WORKSPACE[:-4], "truncated"),
        (block("H", "matrix", "1 2", rows=10**9, columns=10**9), "H has 2 numbers"),
        (block("H", "cell", CELLS, rows=10**9, columns=10**9), "H has 2 elements"),
        (block("H", "sparse matrix", "1 1 1", nnz=1, rows=10**9, columns=10**9), "size limit"),
        (block("H", "sparse matrix", "0 1 1", nnz=1, rows=2, columns=2), "outside the matrix"),
    ],
    ids=range(5),
)
def test_headers_are_not_trusted(write, pick, text, message):
    with pytest.raises(InputError, match=message):
        pick(write("w.txt", text) + ":H")
