"""The shapes and the keys of [[material]]."""

import json

import numpy as np
import pytest
import shapefile
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpde
from mcpde.api import pose_problem
from mcpde.errors import InputError

SQUARE, HALF = {"box": [[0, 1], [0, 1]]}, {"box": [[0, 0.5], [0, 1]]}
SAND, SILT = [[0, 0], [2, 0], [1, 1], [0, 1]], [[2, 0], [3, 0], [3, 1], [1, 1]]


def stated(material, domain=SQUARE, **tables):
    tables = {"boundary": {"dirichlet": 0}, "query": {"points": [[0.5, 0.5]]}} | tables
    return mcpde.Problem(domain=domain, material=material, **tables)


def volumes(problem):
    process = pose_problem(problem).process
    return process.layout.volumes * process.frame.volume_unit


corner = st.tuples(st.integers(-1, 7), st.integers(-1, 7))
triangle = st.lists(corner, min_size=3, max_size=3).map(shapely.Polygon).filter(lambda shape: shape.area)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(triangle, min_size=1, max_size=4), st.sampled_from([0, 1e-12, 1e-8]))
def test_the_first_shape_wins_and_rounding_leaves_no_sliver(shapes, noise):
    domain, generator = shapely.Polygon([[0, 0], [6, 0], [6, 3], [3, 3], [3, 6], [0, 6]]), np.random.default_rng(0)
    left, kept, areas = domain, [], []
    for shape in shapes:
        if (area := left.intersection(shape).area) > 1e-6:
            left, kept, areas = left.difference(shape), [*kept, shape], [*areas, area]
    if not kept:
        return
    blurred = [np.array(shape.exterior.coords[:-1]) + noise * generator.normal(size=(3, 2)) for shape in kept]
    posed = pose_problem(stated([{"polygon": ring} for ring in blurred], domain))
    layout, frame = posed.process.layout, posed.process.frame
    assert layout.volumes * frame.volume_unit == pytest.approx([*areas, left.area], abs=1e-5)
    assert not posed.region.warnings
    places = np.r_[posed.interior[1:500], layout.scatter(np.arange(len(kept)), 200, generator)]
    points = frame.to_user(places)
    covers = [shapely.contains_xy(shape, *points.T) for shape in kept] + [np.ones(len(points), bool)]
    assert (layout.material_at(places) == np.argmax(covers, axis=0)).all()


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("gap", [1e-9, 1e-5])
def test_a_gap_is_closed_or_gets_a_warning(dimension, gap):
    rest = [[0, 1]] * (dimension - 1)
    materials = [{"box": [[0, 0.3], *rest]}, {"box": [[0.3 + gap, 1], *rest]}]
    posed = pose_problem(stated(materials, {"box": [[0, 1], *rest]}))
    assert (posed.process.layout.volumes[-1] > 0) == any("thin gap" in w for w in posed.region.warnings) == (gap > 1e-7)


def drawing(folder, suffix):
    path, parts = folder / f"soil{suffix}", {"sand": SAND, "silt": SILT}
    if suffix == ".geojson":
        shapes = {name: {"type": "Polygon", "coordinates": [[*ring, ring[0]]]} for name, ring in parts.items()}
        features = [{"type": "Feature", "properties": {"name": n}, "geometry": g} for n, g in shapes.items()]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    elif suffix == ".svg":
        shapes = [f'<polygon id="{n}" points="{" ".join(f"{x},{y}" for x, y in ring)}"/>' for n, ring in parts.items()]
        path.write_text(f'<svg xmlns="http://www.w3.org/2000/svg">{"".join(shapes)}</svg>')
    elif suffix == ".dxf":
        import ezdxf

        document = ezdxf.new()
        for name, ring in parts.items():
            document.modelspace().add_lwpolyline(ring, close=True, dxfattribs={"layer": name})
        document.saveas(path)
    elif suffix == ".shp":
        with shapefile.Writer(str(path)) as writer:
            writer.field("NAME", "C")
            for name, ring in parts.items():
                writer.poly([[ring[0], *ring[::-1]]])
                writer.record(name)
    else:
        path.write_text(
            '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n2 1 "sand"\n2 2 "silt"\n$EndPhysicalNames\n'
            "$Nodes\n6\n1 0 0 0\n2 2 0 0\n3 3 0 0\n4 3 1 0\n5 1 1 0\n6 0 1 0\n$EndNodes\n"
            "$Elements\n2\n1 3 2 1 1 1 2 5 6\n2 3 2 2 2 2 3 4 5\n$EndElements\n"
        )
    return path


@pytest.mark.parametrize("suffix", [".msh", ".dxf", ".svg", ".geojson", ".shp"])
def test_labels(tmp_path, suffix):
    domain = {"file": drawing(tmp_path, suffix), "scale": 2}
    process = pose_problem(stated({"label": "silt"}, domain)).process
    assert process.layout.volumes * process.frame.volume_unit == pytest.approx([6, 6])
    assert process.layout.material_at(process.frame.to_working(np.array([[5.0, 1], [1, 1]]))).tolist() == [0, 1]
    with pytest.raises(InputError, match=r"material\[1\].label.*'slit'.*silt"):
        volumes(stated({"label": "slit"}, domain))


@pytest.mark.parametrize(
    ("material", "tables", "message"),
    [
        ({"name": "copper", "box": [[200, 400], [200, 400]]}, {}, "copper.*covers nothing.*millimetres"),
        ([SQUARE, HALF], {}, r"material\[2\].*under earlier entries"),
        (HALF | {"conductivity": 0}, {}, "conductivity.*must be positive"),
        (HALF | {"conductivity": 1e13}, {}, "times less"),
        (HALF | {"conductivity": [1, 2]}, {}, "anisotropy"),
        (HALF | {"capacity": "1 + x"}, {}, "capacity.*must be constant"),
        (HALF | {"initial": 1}, {}, "the problem is steady"),
        ({"box": [[0, 1]]}, {}, "1 dimension"),
        ({"label": "sand"}, {}, "it has none"),
        (HALF, {"equation": {"drift": [1, 0]}}, "drift"),
        (HALF, {"equation": {"sigma": 1}}, "sigma"),
        (HALF, {"source": {"point": [0.2, 0.2], "strength": 1}}, "give a small material a source"),
        (HALF, {"query": {"points": [[0.5, 0.5]], "gradient": True}}, "on an interface"),
        (HALF, {"solver": {"kernel": "rectangle"}}, "does not support several materials"),
    ],
)
def test_refusals(material, tables, message):
    with pytest.raises(InputError, match=message):
        mcpde.solve(stated(material, **tables))


def test_inspect_lists_and_draws_materials(tmp_path):
    from typer.testing import CliRunner

    from mcpde.cli import app

    (file := tmp_path / "wall.toml").write_text(
        "domain.box = [[0, 4], [0, 1]]\nboundary.dirichlet = 0\nquery.points = [[1, 0.5]]\n"
        "[[material]]\nname = 'brick'\nbox = [[-1, 1], [0, 1]]\nconductivity = 2"
    )
    ran = CliRunner().invoke(app, ["inspect", str(file), "--format", "json", "--plot", str(tmp_path / "wall.svg")])
    facts = json.loads(ran.stdout)
    assert facts["materials"] == ["material[1] ('brick'): area 1", "[equation]: area 3"]
    assert facts["kernels"] == ["materials"]
    assert "brick" in (tmp_path / "wall.svg").read_text()
