"""What all readers share: options, plugins, and their conduct on damaged files."""

import io
import os
import random
import re

import ezdxf
import numpy as np
import pytest
import shapefile
import shapely

from geometry.test_maps import FRAME, RINGS, collection, feature, square
from geometry.test_meshes import POLY, VERSION_4
from mcpde import InputError
from mcpde.geometry.readers import BUILT_IN_READERS, Reader, ReadOptions, read_region
from mcpde.schema import check

ROUNDS = int(os.environ.get("MCPDE_FUZZ_ROUNDS", 150))
TOKENS = [
    *'-.,;"()[]{}<>&#\n\t\0',
    "",
    "0",
    "1",
    "-1",
    "3",
    "2.5",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "9" * 30,
    "null",
    "é",
    "z",
]
SVG = """<svg viewBox="0 0 9 9"><style>g .a, #b {fill: none; stroke: red}</style>
<symbol id="s" viewBox="0 0 2 2"><circle cx="1" cy="1" r="1" fill="white"/></symbol>
<g transform="rotate(30 1 2) scale(2)">
<path id="p" d="M0 0h8c1 1 1 2 0 3s1 2 0 3q-1 2-2 1t-2 0a2 3 10 0 1-4 0z m1 1v1h1z"/>
<use href="#s" x="3" y="3" width="1" height="1"/><rect class="a" x="20" width="3" height="2" rx="0.5"/></g></svg>"""


def dxf():
    document = ezdxf.new()
    space = document.modelspace()
    space.add_lwpolyline([(0, 0, 0.3), (9, 0, 0), (9, 9, 0)], format="xyb")
    space.add_open_spline([(9, 9), (6, 11), (3, 8), (0, 9)])
    space.add_line((0, 9), (0, 0))
    space.add_ellipse((6, 6), (1, 0), 0.5)
    document.blocks.new("b").add_circle((0, 0), 1)
    space.add_blockref("b", (3, 3))
    document.write(stream := io.StringIO())
    sections = re.findall(r"(?s)  0\nSECTION\n  2\n(?:BLOCKS|ENTITIES).*?ENDSEC\n", stream.getvalue())
    return "  0\nSECTION\n  2\nHEADER\n  9\n$ACADVER\n  1\nAC1027\n  0\nENDSEC\n" + "".join(sections) + "  0\nEOF\n"


def shp():
    with shapefile.Writer(shp=(stream := io.BytesIO())) as writer:
        writer.poly([square(0, 0, 4)[::-1], square(1, 1, 1)])
        writer.poly([square(3, 3, 4)[::-1]])
    return stream.getvalue()


SAMPLES = {
    "csv": lambda: 'Title\nx;y;ring\n0;0;1\n4,5;0;1\n"4";4;1\n0;4;1\n\n1;1;2\n2;1;2\n2;2;2\n',
    "dat": lambda: "WEDGE\n 3. 3.\n\n 0. 0.\n .3 .1\n 1. 0.\n\n 0. 0.\n .3 -.05\n 1. 0.\n",
    "wkt": lambda: f"SRID=1;GEOMETRYCOLLECTION (POLYGON ({RINGS}), POINT (1 1))\nPOLYGON ((3 3, 6 3, 6 6, 3 3))",
    "json": lambda: collection(
        {"type": "Feature", "geometry": FRAME}, feature("LineString", [[0, 0], [4, 0]], name="a")
    ),
    "poly": lambda: POLY,
    "msh": lambda: VERSION_4,
    "svg": lambda: SVG,
    "dxf": dxf,
    "shp": shp,
}


def damaged(sample, chance):
    binary = isinstance(sample, bytes)
    parts = [bytes([byte]) for byte in sample] if binary else re.findall(r"(?s)-?[\d.]+|\w+|.", sample)
    numbers = [at for at, part in enumerate(parts) if binary or part[-1].isdigit()]
    for _ in range(chance.randint(1, 3)):
        at = chance.choice(numbers) if chance.random() < 0.6 else chance.randrange(len(parts))
        new = chance.randbytes(1) if binary else chance.choice(TOKENS)
        parts[at] = chance.choice([new, new, parts[chance.choice(numbers)], chance.choice(parts), parts[at] + new])
    return sample[:0].join(parts[: chance.randrange(len(parts))] if chance.random() < 0.05 else parts)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", SAMPLES)
def test_damaged_files_end_in_a_sound_region_or_a_refusal(read, suffix, capfd):
    sample, chance, refused = SAMPLES[suffix](), random.Random(suffix), 0
    assert read(f"fuzz.{suffix}", sample).area > 0
    for _ in range(ROUNDS):
        try:
            region = read(f"fuzz.{suffix}", damaged(sample, chance))
        except InputError as error:
            refused += 1
            assert f"fuzz.{suffix}: " in str(error)
        else:
            assert region.shape.is_valid and 0 < region.area < np.inf
            assert all(len(mask) == len(region.edges) for mask in region.labels.values())
    assert 0 < refused < ROUNDS
    assert capfd.readouterr() == ("", "")


class Disc(Reader):
    name, suffixes = "disc", (".disc.txt",)

    def read(self, path, options):
        return shapely.Point(0, 2).buffer(float(path.read_text()))


def test_a_plugin_reader_gets_scale_and_flip_for_free(tmp_path):
    (path := tmp_path / "a.disc.txt").write_text("1")
    region = read_region(path, ReadOptions(scale=[2, 3], flip_y=True), [Disc, *BUILT_IN_READERS])
    assert region.bounds.tolist() == [[-2, -9], [2, -3]]
    assert shapely.LinearRing(region.rings[0]).is_ccw


def test_flipping_keeps_labels_on_their_edges(read):
    plain, flipped = read("a.poly", POLY), read("a.poly", flip_y=True)
    for name, mask in plain.labels.items():
        assert sorted((plain.edges[mask, ::-1] * [1, -1]).tolist()) == sorted(
            flipped.edges[flipped.labels[name]].tolist()
        )


@pytest.mark.parametrize(
    "options", [{"scale": 0}, {"scale": "mm"}, {"gap": -1}, {"curve_tolerance": 0}, {"layers": []}]
)
def test_faulty_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        check(ReadOptions, options)


def test_an_option_that_would_do_nothing_is_refused(read):
    with pytest.raises(InputError, match="layers does not apply"):
        read("a.poly", POLY, layers="1")
