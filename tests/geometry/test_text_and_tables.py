import codecs

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde import InputError, load
from mcpde.geometry import text
from mcpde.geometry.table import parse_table, read_points, read_table

WORDS = "Wärme, côté\n1,2\n"
ROWS = [[0.5, -1.25], [2, 3], [1234.5, 0.001]]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(encoding, ending):
    assert text.decode(WORDS.replace("\n", ending).encode(encoding)) == WORDS


@pytest.mark.parametrize(
    ("words", "encoding"),
    [("Координаты вершин внешней стены\n", "cp1251"), ("外壁の頂点の座標を示す表です\n", "cp932")],
)
def test_a_guessed_code_page_is_named(words, encoding):
    notes = []
    assert text.decode(words.encode(encoding), notes) == words
    assert encoding in notes[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"PK\x03\x04", "workbook"), (b"abcdefg\0hijklmn", "zero bytes"), (codecs.BOM_UTF16_LE + b"a", "damaged")],
)
def test_what_is_not_text(data, cause):
    with pytest.raises(InputError, match=cause):
        text.decode(data)


def test_a_stray_byte_does_not_spoil_the_rest():
    assert text.decode("Wärme ".encode() + "côte".encode("cp1252")) == "Wärme côte"


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "Points.CSV").write_text("1")
    with pytest.raises(InputError, match=r"did you mean 'Points\.CSV'"):
        text.read_text(tmp_path / "points")
    with pytest.raises(InputError, match="cannot be read"):
        text.read_text(tmp_path)
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 500 MB"):
        text.read_text(tmp_path / "huge")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_problem_files(tmp_path, encoding):
    source = '[domain]\nbox = [[0, 1]]\n[[boundary]]\nname = "côté"\ndirichlet = 1\n[query]\npoints = [[0.5]]\n'
    (tmp_path / "P.TOML").write_bytes(source.replace("\n", "\r\n").encode(encoding))
    assert load(tmp_path / "P.TOML").boundary[0].name == "côté"


@pytest.mark.parametrize(
    "source",
    [
        "0.5,-1.25\n2,3\n1234.5,1e-3",
        "0.5, -1.25,\n2, 3,\n1234.5, .001,\n",
        "Survey 2024\n\nx;y\n0,5;-1,25\n;\n2;3\n\n1234,5;0,001\n;\n",
        "sep=;\nx;y\n0,5;-1,25\n2;3\n1.234,5;1,0E-03",
        "0,5;−1,25\n2;3\n1\u00a0234,5;0,001",
        '"x","y"\n"0,5","-1,25"\n"2","3"\n"1234,5","0,001"',
        'x,y\n0.5,-1.25\n2,3\n"1,234.5",0.001',
        "0,5\t-1,25\n2\t3\n1234,5\t0,001",
        "0.5\t\t-1.25\n2\t3\n1234.5\t\t0.001",
        "NACA 2412\n  0,5   -1,25\n  2 3\n1234,5 0,001\nend of data",
        "# x y\n0.5 -1.25 # first\n% remark\n+2 3.\n1.2345D3 1d-3",
        "name,x,y\nwell 1,0.5,-1.25\nB,2,3\nC,1234.5,0.001",
        "x,y,remark\nm,m,\n0.5,-1.25,\n2,3,corner\n1234.5,0.001,",
        "(0.5, -1.25),\n(2, 3),\n(1234.5, 0.001)",
    ],
)
def test_tables_as_people_save_them(source):
    table = parse_table(source, [])
    assert table.values.tolist() == ROWS
    assert table.names == (("x", "y") if "x" in source else None)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("", "no rows"),
        ("x,y\n", "no rows"),
        ("1,2\n3,\n5,6", "line 2, column 2: the number is missing"),
        ("1,2\n3,4\n5", "line 3, column 2"),
        ("1,O.2\n3,4\n5,6", "line 1, column 2: 'O.2'"),
        ("l,2\n3,4\n5,6", "line 1, column 1"),
        ("x,y,name\nabout 1,2,a\n3,4,b\n5,6,c", "line 2, column 1"),
        ("1\n3,4\n5,6", "line 1"),
        ("1,2\n#DIV/0!,4\n5,6", "line 2"),
        ("1,2\n3,4\nTotal,6", "line 3"),
        ("a,1,2\nb,3,4\nTotal,4,6", "line 3 looks like a summary"),
        ("1\n(2.5)\n3", "line 2"),
        ("1,2\nnan,4\n5,6", "line 2"),
        ("1,2\n3,4\n#N/A,#N/A", "line 3"),
        ("1,2\n3,4,5\n5,6", "line 2 has 3 cells"),
        ("1,234\t5\n2\t6", "'1,234' is ambiguous"),
        ("1.234;0,5\n2;6", "decimal mark is ambiguous"),
        ("1," * 60_000, "100,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_faulty_tables(source, cause):
    with pytest.raises(InputError, match=cause):
        parse_table(source, [])


def test_points_go_by_the_header(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("id,Y [m],X [m]\n1,20,10\n2,40,30\n")
    assert read_points(path, 2).tolist() == [[10, 20], [30, 40]]
    assert read_table(path).names == ("id", "Y [m]", "X [m]")
    path.write_text("0,5,1,5\n")
    with pytest.raises(InputError, match=r"4 column.*decimal commas"):
        read_points(path, 2)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("  ", "."), ("|", ".")]),
    st.sampled_from(["", "A title\n", "\n\n# remark\n"]),
)
def test_numbers_come_back_to_the_bit(rows, dialect, title):
    delimiter, mark = dialect
    source = title + "\n".join(delimiter.join(repr(value).replace(".", mark) for value in row) for row in rows)
    assert np.array_equal(parse_table(source, []).values, rows)
