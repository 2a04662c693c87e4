import json
import struct
import zipfile

import pytest
import shapefile
import shapely

from mcpde import InputError


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def feature(kind, coordinates, **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def collection(*features, **more):
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


FRAME = {"type": "Polygon", "coordinates": [square(0, 0, 4), square(1, 1, 1)]}
RINGS = "(0 0, 4 0, 4 4, 0 4, 0 0), (1 1, 2 1, 2 2, 1 2, 1 1)"


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("a.json", json.dumps(FRAME)),
        ("a.json", json.dumps({"type": "GeometryCollection", "geometries": [FRAME]})),
        ("a.json", json.dumps([{"type": "Feature", "geometry": FRAME}])),
        ("a.geojson", collection(feature("MultiPolygon", [FRAME["coordinates"]]), feature("Point", [9, 9]))),
        ("a.geojson", collection(feature("Polygon", [[[*p, 5] for p in r[:-1]] for r in FRAME["coordinates"]]))),
        ("a.geojson", collection(feature("MultiLineString", FRAME["coordinates"]))),
        ("a.geojsonl", "\n".join("\x1e" + json.dumps(feature("LineString", r)) for r in FRAME["coordinates"])),
        ("a.wkt", f"polygon({RINGS})"),
        ("a.WKT", f"SRID=32633;MULTIPOLYGON\n(({RINGS}));"),
        ("a.wkt", f"The yard\nGEOMETRYCOLLECTION (POINT (9 9), POLYGON ({RINGS}), POLYGON EMPTY)"),
        ("a.wkt", f"MULTILINESTRING ({RINGS})"),
        ("a.wkt", "POLYGON Z ((0 0 1, 0 4 1, 4 4 1, 4 0 1), (1 1 1, 2 1 1, 2 2 1, 1 2 1))"),
    ],
)
def test_the_usual_shapes(read, name, source):
    region = read(name, source)
    assert (region.area, region.parts, region.holes, region.warnings) == (15, 1, 1, ())


def test_features_are_united_and_all_else_is_noted(read):
    squares = [feature("Polygon", [square(x, 0, 2)]) for x in (0, 2, 3, 9)]
    inlet = feature("LineString", [[0, 0], [0, 2]], name="inlet")
    region = read("a.geojson", collection(*squares, inlet, feature("Point", [0, 0]), {"type": "Feature"}))
    assert (region.area, region.parts) == (14, 2)
    assert region.edges[region.labels["inlet"]].tolist() == [[[0, 2], [0, 0]]]
    assert all(any(word in note for note in region.notes) for word in ("1 point", "without geometry", "4 polygons"))


def test_a_crack_between_features(read):
    source = collection(feature("Polygon", [square(0, 0, 1)]), feature("Polygon", [square(1.001, 0, 1)]))
    assert read("a.json", source).parts == 2
    closed = read("a.json", gap=0.002)
    assert (closed.parts, closed.area) == (1, pytest.approx(2.001))


def test_degrees(read):
    park = feature("Polygon", [square(13.37, 52.51, 0.01)])
    assert "scale = [67668, 111195]" in read("a.json", collection(park)).warnings[0]
    assert not read("a.json", scale=[67668, 111195]).warnings
    assert not read("a.json", collection(park, crs={"properties": {"name": "EPSG:25833"}})).warnings
    assert "degrees" in read("a.wkt", f"SRID=4326;POLYGON ({RINGS})").warnings[0]


@pytest.mark.parametrize(
    ("source", "area", "warning"),
    [
        (json.dumps(FRAME["coordinates"]), 15, None),
        (collection(*(feature("Polygon", [ring]) for ring in FRAME["coordinates"])), 16, "are not holes"),
        (collection(feature("Polygon", [square(0, 0, 4)]), feature("LineString", square(1, 1, 1))), 16, "closed lines"),
        (collection(feature("Polygon", [square(0, 0, 4)]), feature("LineString", square(0, 0, 4))), 16, None),
        (collection(feature("Polygon", [square(0, 0, 4)]), exceededTransferLimit=True), 16, "only some"),
    ],
    ids=["bare rings", "polygon within", "loop within", "loop on the boundary", "part of a layer"],
)
def test_what_may_be_meant_otherwise(read, source, area, warning):
    region = read("a.json", source)
    assert region.area == area
    assert warning in region.warnings[0] if warning else not region.warnings


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        ("a.json", "{", "not valid JSON.*line 1"),
        ("a.json", "[" * 100_000, "nested"),
        ("a.json", '{"type": "Topology"}', "TopoJSON"),
        ("a.json", collection(feature("Polygon", square(0, 0, 1))), "feature 1.*nested as the type asks"),
        ("a.json", collection(feature("Polygon", [[[0, 0], [1, None], [1, 1]]])), "finite"),
        ("a.json", collection(feature("Point", [0, 0])), "no polygon"),
        ("a.json", collection(feature("LineString", square(0, 0, 1)[:-1])), r"gap of 1 between \(0, 0\) and \(0, 1\)"),
        ("a.wkt", "POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))", r"crosses itself at \(1, 1\)"),
        ("a.wkt", "POLYGON ((0 0, 1 0, 1 1, 0 0), (5 5, 6 5, 6 6, 5 5))", "hole"),
        ("a.wkt", "POLYGON ((0 0, 4 0, 4 4, 0 0)), (2 1, 3 1, 3 2, 2 1))", "outside any geometry"),
        ("a.wkt", "\nPOLYGON ((0 0, 1 0", "line 2.*never closed"),
        ("a.wkt", "POLYGON ((0,5 0, 1 0, 1 1, 0,5 0))", "decimal points"),
        ("a.wkt", "CURVEPOLYGON (CIRCULARSTRING (0 0, 2 0, 0 0))", "curved"),
        ("a.wkt", "GEOMETRYCOLLECTION (" * 100_000, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(read, name, source, cause):
    with pytest.raises(InputError, match=cause):
        read(name, source)


def write_shapes(path, *records):
    for old in path.parent.glob(f"{path.name}.*"):
        old.unlink()
    with shapefile.Writer(path, shapeType=shapefile.POLYGON) as writer:
        writer.field("n", "N")
        for rings in records:
            writer.poly(rings) if rings else writer.null()
            writer.record(1)


@pytest.mark.parametrize("directions", [(-1, 1, -1), (1, -1, 1), (1, 1, 1)])
def test_shapefile_rings_in_any_direction_and_order(read, directions):
    lake, island, pond = (square(at, at, 10 - 2 * at)[::step] for at, step in enumerate(directions))
    write_shapes(read.folder / "lake", [island, pond, lake], None, [square(20, 0, 1)])
    region = read("lake.shp")
    assert (region.area, region.parts, region.holes) == (100 - 64 + 36 + 1, 3, 1)
    assert "1 record(s) without geometry" in region.notes[0]


def test_shapefile_alone_zipped_and_cut_short(read):
    write_shapes(read.folder / "plot", [square(0, 0, 2)], [square(5, 0, 1)])
    data = (read.folder / "plot.shp").read_bytes()
    assert read("ALONE.SHP", data).shape.equals(shapely.box(0, 0, 2, 2) | shapely.box(5, 0, 6, 1))
    with zipfile.ZipFile(read.folder / "plot.zip", "w") as archive:
        archive.writestr("data/plot.shp", data)
        archive.writestr("data/plot.prj", 'GEOGCS["WGS 84"]')
    assert "degrees" in read("plot.zip").warnings[0]
    with pytest.raises(InputError, match="cut short"):
        read("short.shp", data[:-136])
    with pytest.raises(InputError, match=r"give the \.shp"):
        read("plot.dbf")


def test_deleted_records_are_left_out(read):
    write_shapes(read.folder / "plots", [square(0, 0, 2)], [square(5, 0, 1)], [square(8, 0, 3)])
    table = bytearray((read.folder / "plots.dbf").read_bytes())
    start, width = struct.unpack_from("<HH", table, 8)
    table[start + width] = ord("*")
    (read.folder / "plots.dbf").write_bytes(table)
    with zipfile.ZipFile(read.folder / "packed.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf"):
            archive.write(read.folder / f"plots.{suffix}", f"PLOTS.{suffix.upper()}")
    for region in (read("plots.shp"), read("packed.zip")):
        assert (region.area, region.warnings) == (13, ())
        assert "1 record(s)" in region.notes[0]
    (read.folder / "plots.dbf").write_bytes(table[: start + width])
    assert "1 row(s) for 3 shape(s)" in read("plots.shp").warnings[0]


def test_the_index_says_which_version_of_a_shape_counts(read):
    write_shapes(read.folder / "new", [square(5, 0, 3)])
    write_shapes(read.folder / "edited", [square(0, 0, 2)])
    old, index = ((read.folder / f"edited.{suffix}").read_bytes() for suffix in ("shp", "shx"))
    both = old + (read.folder / "new.shp").read_bytes()[100:]
    (read.folder / "edited.shx").write_bytes(index[:100] + struct.pack(">i", len(old) // 2) + index[104:])
    region = read("edited.shp", both[:24] + struct.pack(">i", len(both) // 2) + both[28:])
    assert (region.area, region.warnings) == (9, ())
    (read.folder / "edited.shx").write_bytes(index[:104])
    assert "does not fit" in " ".join(read("edited.shp").warnings)
    (read.folder / "edited.shx").unlink()
    assert "old versions" in read("edited.shp").warnings[0]


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("a.json", json.dumps({"type": "Polygon", "coordinates": [[[0, 0]] * 21]})[:-1]),
        ("a.wkt", "POLYGON ((" + "0 0, " * 21),
        ("a.csv", "0,0\n" * 21 + "total,1"),
    ],
    ids=["json", "wkt", "csv"],
)
def test_too_many_vertices_are_refused_before_the_text_is_parsed(read, monkeypatch, name, source):
    monkeypatch.setattr("mcpde.geometry.plane.reading.MAX_VERTICES", 20)
    with pytest.raises(InputError, match="more than 20 vertices"):
        read(name, source)


def test_the_limit_of_nesting(read, monkeypatch):
    monkeypatch.setattr("mcpde.geometry.plane.nesting.MAX_DEPTH", 70)
    rings = [square(1000 + at, at, 200 - 2 * at) for at in range(71)]
    assert read("a.json", json.dumps([*rings[:70], square(2000, 0, 1)])).parts == 36
    for name, source in [
        ("a.json", json.dumps(rings)),
        ("a.csv", "\n".join(f"{x},{y}" for ring in rings for x, y in ring)),
    ]:
        with pytest.raises(InputError, match="nested more than 70 deep"):
            read(name, source)
