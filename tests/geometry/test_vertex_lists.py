import pytest

from mcpde import InputError

OUTER, INNER = "0,0\n4,0\n4,4\n0,4\n", "1,1\n2,1\n2,2\n1,2\n"


@pytest.mark.parametrize(
    "source",
    [
        OUTER,
        OUTER + "0,0",
        OUTER + "0,0\n0,0",
        OUTER + "0.00001,0.00001",
        "0,4\n4,4\n4,4\n4,0\n0,0",
        "0,0\n4,0\n\n4,4\n0,4",
        "4\n0 0\n4 0\n4 4\n0 4",
        "1 0 0\n2 4 0\n3 4 4\n4 0 4",
        "0 0 7\n4 0 7\n4 4 7\n0 4 7",
        ",x,y\n0,0,0\n1,4,0\n2,4,4\n3,0,4",
        "id;z;Easting;Northing\n7;1;0;0\n9;2;4;0\n3;1;4;4\n5;1;0;4",
        'WKT,name\n"POLYGON ((0 0,4 0,4 4,0 4,0 0))",yard',
    ],
)
def test_one_outline(read, source):
    region = read("A.CSV", source)
    assert (region.area, len(region.edges), region.warnings) == (16, 4, ())


@pytest.mark.parametrize(
    "source",
    [
        f"{OUTER}\n{INNER}",
        f"{OUTER}0,0\n{INNER}1,1",
        f"{OUTER}0,0\n\n{INNER}",
        f"{OUTER}NaN,NaN\n{INNER}",
        "x,y,ring\n" + OUTER.replace("\n", ",1\n") + INNER.replace("\n", ",2\n"),
    ],
)
def test_an_outline_and_a_hole(read, source):
    region = read("a.txt", source)
    assert (region.area, region.holes, len(region.edges)) == (15, 1, 8)


def test_a_slit_stays(read):
    assert len(read("a.csv", "0,0\n2,0\n2,1\n2,0\n4,0\n4,4\n0,4").edges) == 7


def test_airfoil_layouts(read):
    selig = read("a.dat", "WEDGE 0012\n 1.0 0.0\n 0.3 0.1\n 0.0 0.0\n 0.3 -0.05\n 1.0 0.0\n")
    lednicer = read("a.dat", "WEDGE 0012\n 3. 3.\n\n 0. 0.\n .3 .1\n 1. 0.\n\n 0. 0.\n .3 -.05\n 1. 0.\n")
    assert selig.area == pytest.approx(0.075)
    assert selig.shape.equals(lednicer.shape)


def test_ambiguous_columns(read):
    source = "5,0,0,1\n5,4,0,2\n5,4,4,3\n5,0,4,4"
    with pytest.raises(InputError, match=r"ambiguous.*columns ="):
        read("a.csv", source)
    assert read("a.csv", source, columns=[2, 3]).area == 16
    assert read("a.csv", "a,b,c,d\n" + source, columns=["b", "c"]).area == 16
    with pytest.raises(InputError, match="no column 9"):
        read("a.csv", source, columns=[2, 9])


def test_a_crossing_is_placed(read):
    with pytest.raises(InputError, match=r"a\.csv: the outline crosses itself at \(2, 2\)"):
        read("a.csv", "0,0\n4,4\n4,0\n0,4")
    repaired = read("a.csv", crossings="repair")
    assert (repaired.area, repaired.parts, len(repaired.warnings)) == (8, 2, 1)


def test_degrees(read):
    assert "degrees" in read("a.csv", "lat,lon\n" + OUTER).warnings[0]


def test_outlines_named_in_words(read):
    rows = OUTER.replace("\n", ",plate\n") + INNER.replace("\n", ",bore\n")
    assert read("a.csv", "x,y,part\n" + rows).area == 15
    assert read("a.csv", "x,y,part\n" + OUTER.replace("\n", ",a\n", 1) + INNER.replace("\n", ",b\n", 1)).area == 15
    joined = read("a.csv", "x,y,field\n0,0,a\n1,0,a\n2,0,a\n2,2,b\n1,3,b\n0,2,b")
    assert "column 3 divides the rows into 2 groups" in joined.warnings[0]


@pytest.mark.parametrize("header", ["", "lon,lat,depth,well\n"])
def test_other_columns_do_not_pass_for_coordinates_with_units(read, header):
    with pytest.raises(InputError, match=r"such as '13°E'. is not plain numbers"):
        read("a.csv", header + "13°E,52°N,0,0\n14°E,52°N,5,0\n14°E,53°N,5,7")
