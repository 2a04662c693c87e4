import importlib.util
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solid_files as files
from mcpde import InputError
from mcpde.geometry.readers import Reader, ReadOptions, read_region, threemf
from solid_files import CUBE_3MF, cube, gltf, model, package

FAN = [[face[0], *pair] for face in files.SIDES for pair in (face[1:3], face[2:])]
SAMPLES = {
    "binary.stl": files.binary_stl(cube(), b"solid as text is"),
    "text.stl": files.text_stl(cube()),
    "a.obj": files.obj(),
    "a.off": files.off(),
    "text.ply": files.ply(),
    "little.ply": files.ply(order="<").replace(b"uchar int vertex_indices", b"uint8 int32 vertex_index"),
    "big.ply": files.ply(files.CUBE, FAN, order=">"),
    "quads.ply": files.ply(files.CUBE, files.SIDES, order="<"),
    "a.3mf": package(model()),
    "a.gltf": gltf(),
    "a.glb": files.glb(),
    "a.msh": files.gmsh(),
}
SAMPLES = {name: data if isinstance(data, bytes) else data.encode() for name, data in SAMPLES.items()}


def area_of(solid, label):
    return solid.areas[solid.labels[label]].sum()


@pytest.mark.parametrize("name", list(SAMPLES)[:-1])
def test_every_format_gives_the_same_solid(read, name):
    solid = read(name, SAMPLES[name], scale=2)
    volume, area = (5, 22) if name in ("a.obj", "a.off", "text.ply", "little.ply") else (1, 6)
    assert (solid.volume, solid.areas.sum(), solid.parts) == pytest.approx((8 * volume, 4 * area, 1))
    assert not solid.warnings


@pytest.mark.parametrize("name", ["text.stl", "a.obj", "a.off", "text.ply", "a.gltf"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_as_windows_saves_it(read, name, encoding):
    content = SAMPLES[name].decode().replace("\n", " \r\n\r\n").encode(encoding)
    assert read(name, content).volume == pytest.approx(read(name, SAMPLES[name]).volume)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_that_is_cut_short_is_refused(read, name):
    for share in (0, 0.02, 0.3, 0.6, 0.9):
        with pytest.raises(InputError, match=name):
            read(name, SAMPLES[name][: int(share * len(SAMPLES[name]))])


@settings(max_examples=150)
@given(st.sampled_from(list(SAMPLES)), st.floats(0, 1), st.integers(0, 3), st.sampled_from(b'09-. \n\0\xff,e"[{'))
def test_damage_is_refused_or_harmless(read, name, where, length, byte):
    at = int(where * len(SAMPLES[name]))
    try:
        assert read(name, SAMPLES[name][:at] + bytes([byte]) + SAMPLES[name][at + length :]).volume > 0
    except InputError as error:
        assert name in str(error)


def test_stl_keeps_the_names_of_solids_in_any_case_and_layout(read):
    second = (
        files.text_stl(cube(3, 1e-1), "Solid part 2").upper().replace("\nVERTEX", " VERTEX").replace("3.1", "31E-1")
    )
    solid = read("a.STL", files.text_stl(cube(), "vertex") + second)
    assert {name: area_of(solid, name) for name in solid.labels} == pytest.approx({"vertex": 6, "SOLID PART 2": 0.06})
    assert read("a.STL", layers="vertex").volume == pytest.approx(1)


def test_obj_has_groups_objects_and_numbers_from_the_end(read):
    faces = [" ".join(f"{corner - 8}/1/1" for corner in side) for side in files.SIDES]
    text = "mtllib /nowhere.mtl\no block\n" + files.rows(files.CUBE.tolist(), "v ") + f"g cold wall\nf \\\n{faces[0]}\n"
    solid = read("a.obj", text + f"g hot wall\nusemtl red\nf {faces[1]} # x = 1\ng\nf " + "\nf ".join(faces[2:]))
    areas = {name: area_of(solid, name) for name in solid.labels}
    assert areas == {"block": 6, "cold": 1, "wall": 2, "hot": 1, "cold wall": 1, "hot wall": 1}
    assert (solid.corners[solid.labels["hot"], :, 0] == 1).all()


def test_3mf_places_components_from_other_parts(read):
    pair = '<component p:path="/3D/cube.model" objectid="1" transform="{} 0 0 0 1 0 0 0 1 {} 0 0"/>'
    objects = f'<object id="5" name="pair"><components>{pair.format(1, 0)}{pair.format(-2, 4)}</components></object>'
    objects += f'<object id="6" type="support">{CUBE_3MF}</object>'
    items = '<item objectid="5" transform="0 1 0 -1 0 0 0 0 1 0 0 7"/><item objectid="6"/>'
    solid = read("a.3mf", package(model(objects, items), cube=model(items="")))
    assert (solid.volume, solid.parts, area_of(solid, "pair")) == pytest.approx((3, 2, 16))
    assert solid.bounds.tolist() == [[-1, 0, 7], [0, 4, 8]]
    assert [note[:20] for note in solid.notes] == ["1 support(s) or othe", "the file's unit is t"]


def test_gltf_applies_nested_transforms_and_reads_a_buffer_beside_it(read):
    (read.folder / "my cube.bin").write_bytes(files.BUFFER)
    turned = {"name": "arm", "rotation": [0, 0, 0.5**0.5, 0.5**0.5], "children": [1], "translation": [0, 0, 5]}
    solid = read("a.gltf", gltf([turned, {"mesh": 0, "scale": [-2, 1, 1]}, {"mesh": 0}], "my%20cube.bin"))
    assert solid.bounds == pytest.approx(np.array([[-1, -2, 5], [0, 0, 6]]))
    assert (list(solid.labels), solid.notes) == (["arm"], ())


def test_gltf_opens_nothing_outside_its_folder(read):
    (read.folder / "outside.bin").write_bytes(files.BUFFER)
    (read.folder / "inner").mkdir()
    (read.folder / "inner" / "link.bin").symlink_to(outside := read.folder / "outside.bin")
    for uri in ("../outside.bin", "%2e%2e/outside.bin", "..\\outside.bin", str(outside), outside.as_uri(), "link.bin"):
        with pytest.raises(InputError, match="outside the file's folder"):
            read("inner/a.gltf", gltf(uri=uri))


def test_gmsh_volumes_of_every_kind(read):
    solid = read("a.msh", files.gmsh())
    assert (solid.volume, solid.parts, solid.notes) == (pytest.approx(2), 1, ())
    assert [area_of(solid, name) for name in ("floor", "roof")] == pytest.approx([1, 5**0.5])
    assert read("a.msh", layers="roof").volume == pytest.approx(1 / 3)


def test_step_is_read_in_its_own_unit_and_within_its_tolerance(read):
    solid = read("rod.stp", files.STEP, curve_tolerance=1e-3)
    assert 0.99e-3 > 1 - solid.volume / (2 * np.pi) > 1e-4
    assert solid.bounds[:, 2] == pytest.approx([0, 2], abs=1e-6)
    assert (list(solid.labels), solid.flattening_error) == (["rod"], 1e-3)
    assert "inch" in solid.notes[0]


def test_step_without_the_extra(read, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'mcpde\[step\]'"):
        read("rod.step", files.STEP)


def step_with(entities):
    return files.STEP.replace("#20=", entities + "#20=")


def placed_rod(first, name, origin, axis):
    """The entities that put the rod into the assembly #106."""
    a, b, c, d, e, f, g, h = (f"#{first + number}" for number in range(8))
    return (
        f"{a}=CARTESIAN_POINT('',{origin});{b}=DIRECTION('',{axis});{c}=AXIS2_PLACEMENT_3D('',{a},{b},#48);"
        f"{d}=ITEM_DEFINED_TRANSFORMATION('','',#43,{c});{e}=(REPRESENTATION_RELATIONSHIP('','',#9,#109)"
        f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION({d})SHAPE_REPRESENTATION_RELATIONSHIP());"
        f"{f}=NEXT_ASSEMBLY_USAGE_OCCURRENCE('{first}','{name}','',#106,#6,$);{g}=PRODUCT_DEFINITION_SHAPE('','',{f});"
        f"{h}=CONTEXT_DEPENDENT_SHAPE_REPRESENTATION({e},{g});"
    )


def test_step_instances_are_put_in_place_and_keep_their_names(read):
    assembly = (
        "#103=PRODUCT('pair','pair','',(#2));#104=PRODUCT_DEFINITION_FORMATION('','',#103);"
        "#106=PRODUCT_DEFINITION('design','',#104,#5);#107=PRODUCT_DEFINITION_SHAPE('','',#106);"
        "#108=SHAPE_DEFINITION_REPRESENTATION(#107,#109);#109=SHAPE_REPRESENTATION('',(#43,#202,#302),#10);"
    )
    rods = placed_rod(200, "upright", "(0.,0.,1.)", "(0.,0.,1.)") + placed_rod(300, "lying", "(5.,0.,0.)", "(0.,1.,0.)")
    solid = read("pair.step", step_with(assembly + rods).replace("(#20),#10", "(#20,#43),#10"), curve_tolerance=1e-3)
    assert solid.parts == 2 and solid.volume == pytest.approx(4 * np.pi, rel=1e-3)
    for name, bounds in {"upright": [[-1, -1, 1], [1, 1, 3]], "lying": [[4, 0, -1], [6, 2, 1]]}.items():
        corners = solid.corners[solid.labels[name]].reshape(-1, 3)
        assert np.allclose([corners.min(axis=0), corners.max(axis=0)], bounds, atol=2e-3)


DOUBLING = "".join(
    f'<object id="{n + 1}"><components>' + f'<component objectid="{n}"/>' * 2 + "</components></object>"
    for n in range(1, 60)
)
USAGES = "".join(f"#{900 + n}=NEXT_ASSEMBLY_USAGE_OCCURRENCE('','','',#{n // 2},#{n // 2 + 1},$);" for n in range(80))
FAULTS = [
    ("a.stl", files.binary_stl(cube())[:-50], "cut short: it announces 12 triangles and holds 11"),
    ("a.stl", files.binary_stl(cube() * [1, np.nan, 1]), "not a finite number"),
    ("a.stl", files.text_stl(cube()).replace("1.0", "1,0"), "'1,0' is not a number; export it with decimal points"),
    ("a.stl", "version https://git-lfs.github.com/spec/v1\n" * 3, "Git LFS"),
    ("a.obj", files.obj().replace("v 3 2 0", "v 3 inf 0"), "not a finite number"),
    ("a.obj", files.obj() + "f 1 2 17\n", "not among the 16 listed"),
    ("a.obj", "v 0 0 0\n", "no faces"),
    ("a.off", "OFF\n3 99000000 0\n", "more than 10,000,000 triangles"),
    ("a.ply", files.ply(faces=[]), "points but no faces"),
    ("a.3mf", package(model(f'<object id="1">{CUBE_3MF}</object>{DOUBLING}', '<item objectid="60"/>')), "100,000 inst"),
    ("a.3mf", package(model(items='<item objectid="1" p:path="../../b.model"/>')), "nothing outside it is opened"),
    ("a.3mf", package('<!DOCTYPE a [<!ENTITY b "c">]>' + model()), "DOCTYPE"),
    ("a.gltf", gltf([{"mesh": 0, "children": [0]}]), "holds itself"),
    ("a.gltf", gltf([*({"children": [n + 1] * 2} for n in range(60)), {"mesh": 0}]), "100,000 instances"),
    ("a.glb", files.glb(extensionsUsed=["KHR_draco_mesh_compression"]), "without compression"),
    ("a.glb", b"glTF" + struct.pack("<I", 2), "cut short"),
    ("a.step", files.STEP[:-200], "cut short"),
    ("a.step", step_with("#90=DOCUMENT_FILE('other.step','','',#1,'',$);"), "refers to other files"),
    ("a.step", step_with(USAGES), "100,000 instances"),
]


@pytest.mark.parametrize(("name", "content", "message"), FAULTS, ids=[fault[2] for fault in FAULTS])
def test_faults_are_named(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(name, content)


def test_a_package_is_measured_before_it_is_unpacked(read, monkeypatch):
    monkeypatch.setattr(threemf, "MAX_UNPACKED", 10**6)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read("a.3mf", package(model() + " " * 10**6))


def test_a_plugin_may_return_triangles(tmp_path):
    class Corners(Reader):
        name, suffixes = "corners", (".npy",)

        def read(self, path, options):
            return SimpleNamespace(vertices=np.load(path).reshape(-1, 3), faces=np.arange(36).reshape(-1, 3))

    np.save(tmp_path / "a.npy", cube()[:, ::-1])
    solid = read_region(tmp_path / "a.npy", ReadOptions(scale=2), [Corners])
    assert solid.volume == pytest.approx(8) and "turned" in solid.notes[0]
