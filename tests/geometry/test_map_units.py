import json
import re

import pytest
import shapefile
import shapely

AT_60_NORTH = shapely.box(1_192_000, 8_399_000, 1_194_000, 8_401_000)  # in Web Mercator; cos 60° is 1/2
SITE = shapely.box(13.37, 52.51, 13.38, 52.52)
GEOGRAPHIC = 'GEOGCS["WGS 84",DATUM["D",SPHEROID["S",6378137,298.3]],UNIT["Degree",0.01745]]'


def projected(method, more='UNIT["Meter",1.0]'):
    return f'PROJCS["Some grid",{GEOGRAPHIC},PROJECTION["{method}"],{more}]'


def geojson(shape, system=None):
    return json.dumps(shape.__geo_interface__ | {"crs": system and {"type": "name", "properties": {"name": system}}})


def with_prj(read, shape, system, encoding="utf-8"):
    for old in read.folder.glob("map.*"):
        old.unlink()
    with shapefile.Writer(read.folder / "map") as writer:
        writer.field("n", "N")
        writer.shape(shape.__geo_interface__)
        writer.record(1)
    (read.folder / "map.prj").write_text(system, encoding)
    return read("map.shp")


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("a.json", geojson(AT_60_NORTH, "urn:ogc:def:crs:EPSG:6.18.3:3857")),
        ("a.json", geojson(AT_60_NORTH, "EPSG:900913")),
        ("a.wkt", f"SRID=3857;{AT_60_NORTH}"),
        ("a.wkt", f"<http://www.opengis.net/def/crs/EPSG/0/3395> {AT_60_NORTH}"),
    ],
    ids=["urn", "old code", "srid", "url"],
)
def test_mercator_gets_the_scale_to_the_ground(read, name, source):
    [warning] = read(name, source).warnings
    scale = float(re.search(r"scale = ([\d.]+)", warning)[1])
    metres = read(name, scale=scale)
    assert (metres.area, metres.warnings) == (pytest.approx(1e6, rel=0.01), ())
    assert not read(name, scale=scale / 1000).warnings
    assert read(name, scale=0.001).warnings


@pytest.mark.parametrize(
    ("shape", "system", "warning"),
    [
        (AT_60_NORTH, projected("Mercator_Auxiliary_Sphere"), "scale = 0.5 "),
        (shapely.box(0, 0, 900, 900), projected("Mercator_1SP"), None),
        (shapely.box(0, 4.199e6, 9, 4.2e6), projected("Mercator", 'PARAMETER["Standard_Parallel_1",60.0]'), None),
        (shapely.box(0, 6.679e6, 9, 6.68e6), projected("Plate_Carree"), "scale = [0.5, 1]"),
        (AT_60_NORTH, projected("Robinson"), "distorts lengths"),
        (AT_60_NORTH, projected("Transverse_Mercator"), None),
        (SITE, f'COMPD_CS["with heights",{GEOGRAPHIC},VERT_CS["h"]]', "degrees"),
        (SITE, "Projection GEOGRAPHIC\nUnits DD", "degrees"),
        (AT_60_NORTH, GEOGRAPHIC, "too large"),
    ],
    ids=range(9),
)
def test_projection_files(read, shape, system, warning):
    warnings = with_prj(read, shape, system).warnings
    assert warning in warnings[0] if warning else not warnings


def test_feet_are_named(read):
    system = projected("Lambert_Conformal_Conic", 'UNIT["Foot_US",0.3048006096012192]')
    assert "scale = 0.3048006" in with_prj(read, AT_60_NORTH, system, "utf-16").notes[0]


@pytest.mark.parametrize("code", [4326, 6318, 7844, 104199])
def test_degrees_at_the_origin(read, code):
    assert "degrees" in read("a.json", geojson(shapely.box(0, 0, 1, 1), f"EPSG:{code}")).warnings[0]


def test_the_date_line(read):
    islands = shapely.box(179.51, -17.12, 180, -16.12) | shapely.box(-180, -17.12, -179.51, -16.12)
    cut, degrees = read("a.json", geojson(islands)).warnings
    assert ("180th meridian" in cut, "degrees" in degrees, "scale" in degrees) == (True, True, False)
    assert read("a.json", scale=[106_000, 111_195]).warnings == (cut,)
    assert cut in read("a.csv", "179.5,-17\n-179.5,-17\n-179.5,-16\n179.5,-16").warnings


def test_latitude_first_and_mixed_systems(read):
    assert "latitude and longitude" in read("a.csv", "37.7,-122.4\n37.8,-122.4\n37.8,-122.3").warnings[0]
    assert "mixes" in read("a.wkt", f"SRID=32633;{AT_60_NORTH}\nSRID=4326;{SITE}").warnings[0]
