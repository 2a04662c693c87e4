import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpde import InputError

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
POLY = """# a frame
8 2 1 1
1 0 0 0.5 9
2 4 0 0.5 9  # remark
3 4 4 0.5 9
4 0 4 0.5 9

5 1 1 0.5 8
6 2 1 0.5 8
7 2 2 0.5 8
8 1 2 0.5 8
8 1
1 1 2 1
2 3 2 2
3 3 4 2
4 4 1 2
5 5 6 3
6 6 7 3
7 7 8 3
8 8 5 3
1
1 1.5 1.5
"""
VERSION_4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
2
1 5 "côté bas"
2 5 "all"
$EndPhysicalNames
$Entities
0 2 1 0
1 0 0 0 1 0 0 2 5 6 0
2 1 0 0 1 1 0 0 0
1 0 0 0 1 1 0 1 5 0
$EndEntities
$Nodes
1 4 1 40
2 1 0 4
1
2
3
40
0 0 0
1 0 0
1 1 0
0 1 0
$EndNodes
$Elements
3 3 1 3
1 1 1 1
1 1 2
1 2 1 1
2 2 3
2 1 3 1
3 1 2 3 40
$EndElements
"""


def version_2(nodes, elements):
    """An element is its type, its physical group and its nodes."""
    rows = [
        *("$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes)),
        *(f"{at + 1} {x} {y} 0" for at, (x, y) in enumerate(nodes)),
        *("$EndNodes", "$Elements", len(elements)),
        *(f"{at + 1} {kind} 2 {tag} 1 {' '.join(map(str, own))}" for at, (kind, tag, *own) in enumerate(elements)),
        "$EndElements",
    ]
    return "\n".join(map(str, rows))


def lengths(region):
    return {name: np.hypot(*np.diff(region.edges[mask], axis=1).T).sum() for name, mask in region.labels.items()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_version_4_with_groups_that_are_shared_unnamed_or_missing(read, encoding):
    region = read("a.msh", VERSION_4.replace("\n", "\r\n").encode(encoding))
    assert (region.area, lengths(region)) == (1, {"côté bas": 1, "6": 1})


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_binary(read, version):
    tags = {"gmsh:physical": [[7], [8]], "gmsh:geometrical": [[1], [1]]}
    owners = {"gmsh:dim_tags": np.array([[1, 1], [1, 1], [2, 1], [2, 1]])}
    cells = [("line", [[0, 1]]), ("quad", [[0, 1, 2, 3]])]
    mesh = meshio.Mesh(np.c_[SQUARE, [0.0] * 4], cells, owners, tags, {"floor": [7, 1]})
    meshio.gmsh.write(read.folder / "binary.msh", mesh, version, binary=True)
    assert lengths(read("binary.msh")) == {"floor": 1}


PARTITIONED = """$PartitionedEntities
2
0
0 2 1 0
7 1 1 1 1 0 0 0 1 0 0 1 5 0
8 2 1 2 1 2 1 0 0 1 1 0 1 5 0
9 2 1 1 1 0 0 0 1 1 0 1 5 0
$EndPartitionedEntities
$Nodes"""


@pytest.mark.parametrize(
    "source",
    [
        VERSION_4 + '$NodeData\n1\n"T"\n1\n0\n3\n0\n1\n1\n2 1.0\n$EndNodeData\n',
        VERSION_4.replace("$Entities", "$Comments\nsee $Nodes\n$EndComments\n$Entities"),
        VERSION_4.replace("2 1 0 4", "2 1 1 4").replace(
            "0 0 0\n1 0 0\n1 1 0\n0 1 0", "0 0 0 7 7\n1 0 0 7 7\n1 1 0 7 7\n0 1 0 7 7"
        ),
        VERSION_4.replace("40\n", "4000000000\n"),
        VERSION_4.replace("3 3 1 3", "1 1 1 1").replace("1 2 1 1\n", "$EndElements\n$Elements\n2 2 2 3\n1 2 1 1\n"),
    ],
    ids=["data", "comments", "parametric", "large numbers", "repeated sections"],
)
def test_what_the_format_allows(read, source):
    region = read("a.msh", source)
    assert (region.area, lengths(region), region.warnings) == (1, {"côté bas": 1, "6": 1}, ())


def test_partitions_keep_their_labels_and_a_missing_one_is_told_of(read):
    source = VERSION_4.replace("$Nodes", PARTITIONED).replace("1 1 1 1\n1 1 2\n1 2 1 1", "1 7 1 1\n1 1 2\n1 8 1 1")
    region = read("a.msh", source.replace("2 1 3 1", "2 9 3 1"))
    assert lengths(region) == {"côté bas": 1}
    assert "only 1 partition" in region.warnings[0]


@pytest.mark.parametrize(
    ("source", "warning"),
    [
        (VERSION_4 + "$Periodic\n0\n$EndPeriodic", "periodic"),
        (VERSION_4.replace("0 2 1 0\n", "0 2 2 0\n").replace("$EndEnt", "2 1 0 0 2 1 0 0 0\n$EndEnt"), "'2' have no"),
    ],
    ids=["periodic", "unsaved surface"],
)
def test_what_a_mesh_leaves_out(read, source, warning):
    assert warning in read("a.msh", source).warnings[0]


def test_a_hollow_triangle_of_order_5_has_as_many_nodes_as_a_full_one_of_order_4(read):
    corners = np.array([(0, 0), (5, 0), (0, 5)])
    sides = [corners[at] + (corners[(at + 1) % 3] - corners[at]) * step / 5 for at in range(3) for step in range(1, 5)]
    assert read("a.msh", version_2([*corners, *sides], [(24, 1, *range(1, 16))])).area == pytest.approx(12.5)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(VERSION_4) - 1), st.sampled_from(["", "0", "-1", "9999999999999", "nan", "$", " ", "\n"]))
def test_a_damaged_mesh_is_read_or_refused_in_words(read, at, damage):
    try:
        assert read("a.msh", VERSION_4[:at] + damage + VERSION_4[at + 1 :]).area > 0
    except InputError as error:
        assert ";" in str(error)


def test_elements_clockwise_and_listed_twice(read):
    region = read("a.msh", version_2(SQUARE, [(2, 1, 1, 2, 3), (2, 1, 1, 4, 3), (2, 2, 1, 4, 3), (1, 9, 1, 3)]))
    assert (region.area, len(region.edges), region.labels) == (1, 4, {})
    assert "not walls" in region.warnings[0]


def test_curved_sides(read):
    nodes = [(0, 0), (2, 0), (0, 2), (1, -0.3), (1, 1), (0, 1)]
    region = read("a.msh", version_2(nodes, [(9, 1, 1, 2, 3, 4, 5, 6), (8, 4, 2, 1, 4)]), curve_tolerance=1e-6)
    assert region.area == pytest.approx(2 + 2 / 3 * 2 * 0.3, rel=1e-6)
    assert (~region.labels["4"]).sum() == 2


def test_a_crack_is_a_wall_with_two_sides(read):
    nodes = [*SQUARE, (0.5, 0.5), (0, 0)]
    fan = [(2, 1, 1, 2, 5), (2, 1, 2, 3, 5), (2, 1, 3, 4, 5), (2, 1, 4, 6, 5), (1, 7, 1, 5)]
    region = read("a.msh", version_2(nodes, fan))
    assert (region.area, len(region.edges)) == (1, 6)
    assert region.edges[region.labels["7"]].tolist() == [[[0.5, 0.5], [0, 0]]]
    assert "without sharing nodes" in region.warnings[0]


def test_a_void_between_elements_that_touch_at_corners(read):
    nodes = [*SQUARE, (0.5, -1), (2, 0.5), (0.5, 2), (-1, 0.5)]
    region = read("a.msh", version_2(nodes, [(2, 1, at + 1, at + 5, (at + 1) % 4 + 1) for at in range(4)]))
    assert (region.area, region.parts) == (2, 4)


def test_lines_alone(read):
    assert lengths(read("a.msh", version_2(SQUARE, [(1, 1, 1, 2), (1, 2, 2, 3), (1, 1, 1, 4), (1, 1, 3, 4)]))) == {
        "1": 3,
        "2": 1,
    }


def test_poly_markers_and_holes(read):
    region = read("a.poly", POLY)
    assert (region.area, lengths(region)) == (15, {"1": 4, "2": 12, "3": 4})
    without_hole_point = read("a.poly", POLY.removesuffix("1\n1 1.5 1.5\n"))
    assert without_hole_point.area == 16
    assert "not walls" in without_hole_point.warnings[0]


def test_poly_from_zero_with_its_vertices_in_a_node_file(read):
    (read.folder / "b.node").write_text("3 2 0 1\n0 0 0 5\n1 2 0 5\n2 0 1,5 6\n")
    region = read("b.poly", "0 2 0 1\n3 0\n0 0 1\n1 1 2\n2 2 0\n0\n")
    assert (region.area, lengths(region)) == (1.5, {"5": 2})


def test_osmosis_poly(read):
    assert read("a.poly", "town\n1\n 0 0\n 4 0\n 0 4\nEND\n!2\n 1 1\n 2 1\n 1 2\nEND\nEND\n").area == 7.5
    big, small = " 0 0\n 4 0\n 4 4\n 0 4\nEND\n", " 1 1\n 2 1\n 2 2\n 1 2\nEND\n"
    assert read("a.poly", f"town\n1\n{big}2\n{small}END\n").area == 16
    assert read("a.poly", f"town\n1\n{big}!2\n 3 3\n 5 3\n 5 5\n 3 5\nEND\nEND\n").area == 15
    idle = read("a.poly", f"town\n!2\n{small}1\n{big}END\n")
    assert (idle.area, "cut nothing out" in idle.warnings[0]) == (16, True)


def test_poly_rows_beyond_the_counts(read):
    assert not read("a.poly", POLY + "1\n1 0.5 0.5 7 0.1\n").warnings
    assert "line 22 and all below" in read("a.poly", POLY.replace("\n1\n1 1.5", "\n0\n1 1.5")).warnings[0]


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        ("a.msh", version_2(SQUARE, [(4, 1, 1, 2, 3, 4)]), "volume"),
        ("a.msh", version_2([*SQUARE, (0.2, 0.5), (2, 0.5), (2, 2)], [(3, 1, 1, 2, 3, 4), (2, 1, 5, 6, 7)]), "overlap"),
        ("a.msh", VERSION_4.replace("1 1 0\n0 1 0", "1 1 1\n0 1 1"), "xy plane"),
        ("a.msh", VERSION_4.replace("3 40\n", "3 39\n"), "not listed"),
        ("a.msh", VERSION_4.replace("\n40\n", "\n3\n"), "node 3 is listed at two places"),
        ("a.msh", VERSION_4.replace("1 4 1 40", "1 5000001 1 40"), "5,000,000"),
        ("a.msh", VERSION_4.replace("3 3 1 3", "2 3 1 3"), "Elements section does not hold"),
        ("a.msh", VERSION_4.replace("1 1 0\n0 1 0", "1 1,0 0\n0 1 0"), "Nodes section does not hold"),
        ("a.msh", VERSION_4[:-30], "cut short"),
        ("a.msh", '(0 "Fluent")', "not a Gmsh mesh"),
        ("a.poly", POLY.replace("4 4 1 2", "4 4 19 2"), "vertex 19"),
        ("a.poly", POLY.replace("4 4 1 2", "4 4 3 2"), "gap of 4"),
        ("a.poly", POLY[:60], "vertex 4 of 8"),
        ("a.poly", "99999999999 2 0 0", "5,000,000"),
        ("a.poly", "8 3 0 0", "dimension"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(read, name, source, cause):
    with pytest.raises(InputError, match=cause):
        read(name, source)
