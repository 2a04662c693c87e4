import gzip
import json

import gdstk
import numpy as np
import pytest
import shapely

import mcpde
from in_process import run_mcpde
from mcpde.api import pose_problem
from mcpde.geometry.plane.reading import ReadOptions
from mcpde.geometry.readers import BUILT_IN_READERS, read_region
from mcpde.geometry.readers.gdsii import ChipLayout
from scenes import INF, UNIT_CUBE, VACUUM, assert_close

METAL, VIA, UPPER = ({"layer": layer, "datatype": kind} for layer, kind in [(68, 20), (68, 44), (69, 20)])
STACK = {"68/20": [1, 1.4], "68/44": [1.4, 1.9], "69/20": [1.9, 2.3]}


def library_of(*elements, unit=1e-6):
    library = gdstk.Library(unit=unit)
    library.new_cell("top").add(*elements)
    return library


def problem_of(path, stack=STACK, unit="um", names="A", **keys):
    bodies = [{"file": path, "layers": [layer], "extrude": heights, **keys} for layer, heights in stack.items()]
    return mcpde.Problem(domain={"box": [[-INF, INF]] * 3, "unit": unit}, body=bodies, query={"capacitance": names})


def drawn(library, **options):
    return ChipLayout(library).drawn(ReadOptions.model_validate(options), None)


def wired():
    return library_of(
        gdstk.rectangle((0, 0), (4, 1), **METAL),
        gdstk.FlexPath([(4, 0.5), (6, 0.5), (8, 2.5)], 0.5, simple_path=True, **METAL),
        gdstk.rectangle((0.2, 0.2), (0.8, 0.8), **VIA),
        gdstk.rectangle((0, 0), (1, 6), **UPPER),
        gdstk.rectangle((0, 3), (4, 4), **METAL),  # passes under the first net
        gdstk.rectangle((4, 4), (5, 5), **METAL),  # meets that one at a corner
        gdstk.Label("A", (0.5, 3.5), layer=69, texttype=5),
        gdstk.Label("net1", (4.5, 4.5), layer=68),
        gdstk.Label("a remark", (2, 3.5), layer=7),
    )


@pytest.mark.parametrize(("suffix", "unit", "size"), [("gds", "um", 1), ("oas", "nm", 1000)])
def test_shapes_join_through_vias_and_take_the_text_of_their_layer(tmp_path, suffix, unit, size):
    getattr(wired(), f"write_{suffix}")(path := tmp_path / f"chip.{suffix}")
    scene = pose_problem(problem_of(path, unit=unit)).region
    bounds = dict(zip(scene.names, scene.net_bounds[:, :, :2] / size, strict=True))
    assert set(bounds) == {"A", "net1", "net2"}
    assert bounds["A"] == pytest.approx(np.array([[0, 0], [8.177, 6]]))
    assert bounds["net2"].tolist() == [[0, 3], [4, 4]]


def test_a_cube_from_a_layout(tmp_path):
    library_of(gdstk.rectangle((0, 0), (2, 2), **METAL)).write_gds(path := tmp_path / "cube.gds")
    result = mcpde.solve(problem_of(path, {"68/20": [0, 2]}, names="net1"), samples=50_000, seed=1)
    assert_close(result, [2e-6 * UNIT_CUBE * VACUUM], 0.005)


def test_cells_and_arrays_unfold_as_gdstk_unfolds_them():
    library, pad = library_of(), gdstk.Cell("pad")
    pad.add(gdstk.Polygon([(0, 0), (2, 0), (0, 1)], **METAL), gdstk.Label("pin", (0.2, 0.2), layer=68))
    row = gdstk.Cell("row").add(gdstk.Reference(pad, (1, 2), np.pi / 2, 2, True, columns=3, rows=2, spacing=(5, 4)))
    library.add(pad, row)["top"].add(gdstk.Reference(row, (40, 0), np.pi), gdstk.Reference(row))
    found, theirs = drawn(library), [shapely.Polygon(polygon.points) for polygon in library["top"].get_polygons()]
    assert len(found.polygons) == len(found.labels) == len(found.under_labels()[0]) == 12
    assert shapely.union_all(found.polygons).symmetric_difference(shapely.union_all(theirs)).area < 1e-9


def test_a_ring_keeps_its_hole_and_a_layout_is_a_plane_region(tmp_path):
    ring = gdstk.boolean(gdstk.rectangle((0, 0), (5, 5)), gdstk.rectangle((1, 1), (4, 4)), "not", **METAL)
    library_of(*ring, gdstk.Label("guard", (0.5, 2), layer=68)).write_gds(path := tmp_path / "ring.gds")
    region = read_region(path, ReadOptions.model_validate({}), BUILT_IN_READERS)
    assert (region.area, region.holes, list(region.labels)) == (16, 1, ["guard"])


def test_two_texts_on_one_net_are_refused(tmp_path):
    library = wired()
    library["top"].add(gdstk.Label("B", (3, 0.5), layer=68))
    library.write_gds(path := tmp_path / "short.gds")
    with pytest.raises(mcpde.InputError, match=r"'B' at \(3, 0.5\) and 'A' at \(0.5, 3.5\)"):
        pose_problem(problem_of(path))


def test_faults_of_structure_are_refused_before_anything_is_unfolded():
    with pytest.raises(mcpde.InputError, match="nothing is drawn on '70/20'; the file has 68/20, 68/44, 69/20"):
        drawn(wired(), layers="70/20")
    library = wired()
    spare = library.new_cell("spare").add(gdstk.rectangle((0, 0), (1, 1)))
    with pytest.raises(mcpde.InputError, match=r"2 top cells \('spare', 'top'\)"):
        drawn(library)
    assert len(drawn(library, cell="spare").polygons) == 1
    library["top"].add(gdstk.Reference(spare, columns=30_000, rows=30_000, spacing=(2, 2)))
    with pytest.raises(mcpde.InputError, match="unfolds to 900,000,00"):
        drawn(library)
    assert len(drawn(library, layers="68").polygons) == 5
    spare.add(gdstk.Reference(library["top"]))
    with pytest.raises(mcpde.InputError, match="refers to itself"):
        drawn(library)


@pytest.mark.parametrize("suffix", ["gds", "oas"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    getattr(wired(), f"write_{suffix}")(path := tmp_path / f"chip.{suffix}")
    path.write_bytes(path.read_bytes()[:-270])
    with pytest.raises(mcpde.InputError, match="damaged"):
        ChipLayout.open(path)


def test_inspect_lists_the_nets_and_draws_them(tmp_path, capsys):
    wired().write_gds(tmp_path / "chip.gds")
    (path := tmp_path / "chip.toml").write_text(
        'domain = { box = [[-inf, inf], [-inf, inf], [0, inf]], unit = "um" }\nquery.capacitance = "net1"\n'
        'body = { file = "chip.gds", layers = "68/20", extrude = [1, 2] }\n'
    )
    assert run_mcpde(["inspect", path, "--format", "json", "--plot", tmp_path / "nets.png"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["net_count"] == 3 and "net1: 1 piece(s) in [4, 5] × [4, 5] × [1, 2]" in facts["nets"]
    assert "'net1' touches 'net3' at (4, 4, 1.5)" in facts["refusal"] and (tmp_path / "nets.png").stat().st_size


def test_a_compressed_layout_with_a_padded_text(tmp_path):
    library_of(gdstk.rectangle((0, 0), (1, 1), **METAL), gdstk.Label(" A ", (0, 0), layer=68)).write_gds(tmp_path / "a")
    (path := tmp_path / "chip.GDS.gz").write_bytes(packed := gzip.compress((tmp_path / "a").read_bytes()))
    assert pose_problem(problem_of(path, {"68/20": [0, 1]})).region.names == ["A"]
    path.write_bytes(packed[:-20])
    with pytest.raises(mcpde.InputError, match="cut short"):
        pose_problem(problem_of(path, {"68/20": [0, 1]}))


def test_heights_in_another_unit_do_not_pass_in_silence(tmp_path):
    library_of(gdstk.rectangle((0, 0), (5, 1), **METAL)).write_gds(path := tmp_path / "chip.gds")
    body, query = {"file": path, "extrude": [1, 1.4]}, {"capacitance": "net1"}
    with pytest.raises(mcpde.InputError, match=r"5e-06 wide but 0\.4 high; give domain\.unit"):
        pose_problem(mcpde.Problem(domain={"box": [[-INF, INF]] * 3}, body=body, query=query))
    assert "domain.unit" in pose_problem(problem_of(path, {"68": [1, 1.4]}, "mm", "net1")).region.warnings[0]
