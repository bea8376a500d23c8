import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import load_channels, parse_matrix, read_json, read_text, read_toml
from mccbench.scenarios.files.text import format_number, parse_number


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_encodings_and_line_ends(write, encoding, mark):
    assert read_text(write("a.txt", f"{mark}µ = 1\r\nb = 2\r".encode(encoding))) == "µ = 1\nb = 2\n"


def test_undecodable_and_missing_files(write):
    with pytest.raises(InputError, match=r"a.toml, line 2: byte 0xe9 .* save it as UTF-8"):
        read_toml(write("a.toml", 'a = 1\nb = "é"\n'.encode("cp1252")))
    with pytest.raises(InputError, match="no such file"):
        read_text("absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(".")


def test_typography_is_undone_only_outside_strings(write):
    toml = '# it\'s “mine”\nsnr\u00a0= [−10, –5]\nname = “a−b”\nkept = "“x” − y"\nother = ‘z’\n'
    assert read_toml(write("a.toml", toml)) == {
        "snr": [-10, -5],
        "name": "a−b",
        "kept": "“x” − y",
        "other": "z",
    }
    assert read_json(write("a.json", '{“a”:\u00a0−1, "b": "it’s −"}')) == {"a": -1, "b": "it’s −"}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "a = 1\nh = [[1+2j]]\n", "line 2.*quote complex"),
        ("a.toml", "p = 2,5\n", "line 1.*decimals with a point"),
        ("a.toml", "a = [1,\n2", "truncated"),
        ("a.json", '{"a": 1,\n "b" 2}', "line 2"),
        ("a.json", '{"a": [1, ', "truncated"),
        ("a.json", '{"a": 1, "a": 2}', "'a' appears twice"),
        ("a.json", "[" * 5000, "not valid JSON|truncated"),  # Python 3.14 reads that deep, and earlier ones give up
        ("a.json", "[" * 5000 + "]" * 5000, "maximum recursion depth|nested too deeply"),
        ("a.json", '{"h_pp": [[1, 2], [3]], "h_cp": 1, "h_cc": 1}', "rows differ in length"),
        ("a.json", '{"h_pp": [[1, true]], "h_cp": 1, "h_cc": 1}', r"True at \[0\]\[1\]"),
        ("a.toml", "h_pp = [1, 2]\nh_cp = 1\nh_cc = 1\np_p = 1\np_c = 1", "a row, a column or draws"),
        ("a.toml", "h_pp = nan\nh_cp = 1\nh_cc = 1\np_p = 1\np_c = 1", "h_pp must be finite"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_markup_names_its_cause(write, name, text, message):
    with pytest.raises(InputError, match=message):
        load_channels(write(name, text))


def test_json_array_of_channels(write):
    text = """[{"Hpp": [["1-2i"]], "Hcp": 2, "Hcc": {"re": [[3]], "im": [[1]]}, "Pp": 1, "Pc": "10 dB"},
               {"Hpp": [[4]], "Hcp": 5, "Hcc": {"re": [[6]], "im": [[0]]}, "Pp": 2, "Pc": 3}]"""
    stack = load_channels(write("a.json", text))
    assert stack.h_pp.tolist() == [[[1 - 2j]], [[4]]]
    assert stack.h_cc.tolist() == [[[3 + 1j]], [[6]]]
    assert (stack.p_p.tolist(), stack.p_c.tolist()) == ([1, 2], [10, 3])
    with pytest.raises(InputError, match=r"element 2 .*noise_p"):
        load_channels(write("a.json", text.replace('"Pp": 1', '"Pp": 1, "noise_p": 2')))


@pytest.mark.parametrize("text", ["1-2i", "1 - 2j", "(1-2j)", "1−2J", "1-j2", "1-2*i", "1+-2i", "+.1e1-2.j"])
def test_spellings_of_a_complex_number(text):
    assert parse_number(text) == 1 - 2j


@pytest.mark.parametrize("text", ["", "1 2", "1+2", "1_0", "-", "(0.5)", "1j2", "2i+1"])
def test_what_is_no_number(text):
    assert parse_number(text) is None


@settings(derandomize=True, deadline=None)
@given(st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_numbers_agree_with_python(value):
    assert parse_number(str(value)) == value
    assert repr(complex(format_number(value))) == repr(parse_number(format_number(value))) == repr(value)


def test_parse_matrix():
    assert parse_matrix("r", [[1, "0.5i"], ["−j", 2.0]]).tolist() == [[1, 0.5j], [-1j, 2]]
    for bad in ([1, 2], [[1], [2, 3]], [["x"]], [[]], [["nan"]], None):
        with pytest.raises(InputError, match=r"^r must"):
            parse_matrix("r", bad)


@pytest.mark.parametrize(
    "text",
    [
        "1.5+2i,-3\n0.25,4\n",
        "Channel of run 3\r\n\r\n1,5+2i;−3\r\n;\r\n0,25;4\r\n",
        "tx1\ttx2\n1.5 + 2j\t-3\n0.25\t4",
        "# numpy\n (1.5e+00+2.0e+00j)  (-3+0j)\n (0.25+0j)  (4+0j)\n",
        "   1.5000 + 2.0000i  -3.0000 + 0.0000i\n   0.2500 + 0.0000i   4.0000 - 0.0000i\n",
        ",0,1\n0,(1.5+2j),-3\n1,0.25,4\n",
        'sep=,\n,tx1,tx2,\nrx1,"1,5+2i",-3,\nrx2,"0,25",4,\n',
        "Kanal für Nutzer\n1.5+2i,-3\n0.25,4\n".encode("cp1252"),
        "1.5+2i\t-3\r\n0.25\t4\r\n".encode("utf-16"),
    ],
)
def test_csv_as_people_save_it(write, pick, text):
    np.testing.assert_array_equal(pick(write("h.csv", text)), [[[1.5 + 2j, -3], [0.25, 4]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-0,4326\n0,1253\n", "line 1.*decimal comma, or two numbers"),
        ("1,2;\n3,4;\n", "decimal comma, or two numbers"),
        ("1.234,5;2\n", "thousands"),
        ("0,1\n0.5,1.5\n", "column numbers"),
        ("1.5,2\n3\n", "line 2: the row has 1 entries"),
        ("1.5,,2\n", "entry 2: the cell is empty"),
        ("#N/A\n1\n", "line 1.*not a number"),
        ("1+2x,3+4x\n1.5,2\n", "line 1.*not a number"),
        ("1.5,(0.25)\n", "not a number"),
        ("re,im\n1.5,2\n", "parts of complex numbers"),
        ("1 +2j\n", "one complex number, or two"),
        ("title\n", "no numbers"),
    ],
)
def test_ambiguous_csv_is_refused(write, pick, text, message):
    with pytest.raises(InputError, match=message):
        pick(write("h.csv", text))


def test_sep_line_settles_a_single_column(write, pick):
    assert pick(write("h.csv", "sep=;\n-0,25\n1,75\n")).tolist() == [[[-0.25], [1.75]]]
    assert pick(write("h.csv", "sep=,\n10,25\n1,75\n")).tolist() == [[[10, 25], [1, 75]]]
