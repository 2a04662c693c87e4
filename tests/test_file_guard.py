import io
import os
import shutil
import stat
import sys
from pathlib import Path

import meshio
import pytest

import mcpde
from in_process import fresh_registry, run_mcpde
from mcpde.runtime.runner import Runner

REST = '[[boundary]]\ndirichlet = "x"\n[query]\npoints = "points.csv"\n[solver]\nsamples = 100\n'
PLUGIN = """
import numpy as np
import mcpde
from mcpde.plugin import Draws, Sampler

@mcpde.register
class Early(Sampler):
    name, variables = "early", ("x",)

    def __init__(self, request):
        super().__init__(request)
        self.data = np.loadtxt(request.folder / "unnamed.csv")

    def draw(self, count, generator):
        return Draws({"x": generator.choice(self.data, count)})

@mcpde.register
class Late(Sampler):
    name, variables = "late", ("x",)

    def draw(self, count, generator):
        return Draws({"x": generator.choice(np.loadtxt(self.request.folder / "unnamed.csv"), count)})
"""
FILES = {
    "part.svg": '<svg xmlns="http://www.w3.org/2000/svg"><rect id="ściana" width="4" height="3"/></svg>',
    "p.toml": f'[domain]\nfile = "part.svg"\n{REST}',
    "points.csv": "x,y\n1,1\n",
    "plate.poly": "0 2 0 0\n3 0\n1 1 2\n2 2 3\n3 3 1\n0\n",
    "plate.node": "3 2 0 0\n1 0 0\n2 4 0\n3 0 4\n",
    "poly.toml": f'[domain]\nfile = "plate.poly"\n{REST}',
    "plugin.py": PLUGIN,
    "unnamed.csv": "1\n2\n",
    "early.toml": '[model]\nkind = "early"\n',
    "late.toml": '[model]\nkind = "late"\n',
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    for name in ("help-desk.toml", "help-desk.csv"):
        shutil.copy(Path(__file__).parents[1] / "examples" / name, name)
    links = {"node.json": "plate.node", "plugin.png": "plugin.py", "points.png": "points.csv", "p.png": "p.toml"}
    links |= {"table.csv.json": "points.csv", "lost.json": "gone/x.json", "loop.json": "loop.json", "here": "."}
    for name, target in links.items():
        os.symlink(target, name)
    os.link("points.csv", "twin.csv")
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if os.path.isfile(path)}


def assert_refused(folder, command, words, capsys):
    before = contents(folder)
    assert run_mcpde(command.split()) == 2
    assert words in capsys.readouterr().err
    assert contents(folder) == before


@pytest.fixture
def no_run(monkeypatch):
    monkeypatch.setattr(Runner, "run", lambda *_: pytest.fail("the run began"))


@pytest.mark.parametrize(
    "command",
    [
        "sample help-desk.toml -o help-desk.csv",
        "sample early.toml --plugin plugin.py -o unnamed.csv",
        "sample early.toml --plugin plugin.py --plot plugin.png",
        "sample early.toml --plugin plugin.py -o new.npy --checkpoint new.npy",
        "inspect part.svg --plot part.svg",
        "inspect p.toml --plot here/part.svg",
        "inspect p.toml --plot points.png",
        "solve p.toml --plot p.png",
        "solve p.toml -o twin.csv",
        "solve p.toml -o table.csv",
        "solve p.toml -o new.csv --checkpoint here/new.csv.json",
        "solve poly.toml -o node.json",
    ],
)
def test_an_output_that_is_another_file_of_the_run_is_refused_before_it(folder, command, capsys, no_run):
    assert_refused(folder, command, "choose another name", capsys)


@pytest.mark.parametrize("flag", ["-o", "--checkpoint"])
@pytest.mark.parametrize("name", ["lost.json", "loop.json", "a" * 265 + ".json", "p.toml/x.json"], ids=lambda n: n[:9])
def test_a_path_that_cannot_be_written_is_refused_before_the_run(folder, flag, name, capsys, no_run):
    assert_refused(folder, f"solve p.toml {flag} {name}", "cannot be written", capsys)


def test_a_file_that_is_first_read_while_drawing_is_kept(folder, capsys):
    assert_refused(folder, "sample late.toml --plugin plugin.py -o unnamed.csv", "choose another name", capsys)


def test_a_picture_replaces_neither_a_stored_result_nor_its_files(folder, capsys):
    assert run_mcpde(["solve", "p.toml", "-o", "r.json", "--plot", "r.svg", "--checkpoint", "r.run"]) == 0
    assert run_mcpde(["plot", "r.json", "-o", "r.svg"]) == 0
    os.symlink("r.json", "r.png")
    for command in ("plot r.json", "plot r.json -o part.svg", "plot r.json -o points.png"):
        assert_refused(folder, command, "choose another name", capsys)
    (moved := folder / "moved").mkdir()
    for name in ("r.json", "p.toml", "part.svg"):
        shutil.move(name, moved)
    assert_refused(moved, "plot moved/r.json -o moved/part.svg", "choose another name", capsys)


def test_saving_from_python_keeps_the_files_of_the_run(folder, monkeypatch):
    result = mcpde.solve("poly.toml", checkpoint="run.json")
    result.save("r.csv")
    loaded, before = mcpde.load_result("r.csv"), contents(folder)
    monkeypatch.chdir(folder.parent)
    for each, names in ((result, []), (loaded, ["r.csv.json"])):
        for name in ("points.csv", "node.json", "run.json", *names):
            with pytest.raises(mcpde.InputError, match="choose another name"):
                each.save(folder / name)
    assert contents(folder) == before
    loaded.save(folder / "r.csv")
    assert mcpde.load_result(folder / "r.csv").estimates == result.estimates


def test_a_plugins_data_is_kept_from_python_too(folder):
    with fresh_registry():
        mcpde.api.registry().add_file(Path("plugin.py"))
        result = mcpde.sample("late.toml", samples=100)
    with pytest.raises(mcpde.InputError, match="choose another name"):
        result.save("unnamed.csv")


def test_a_replaced_file_keeps_its_mode_and_its_link(folder):
    result, target = mcpde.solve("p.toml"), Path("ż" * 125)
    target.touch()
    os.symlink(target, "link.json")
    for mode in (0o600, 0o664):
        target.chmod(mode)
        result.save("link.json")
        assert stat.S_IMODE(target.stat().st_mode) == mode
    assert os.path.islink("link.json") and mcpde.load_result("link.json").estimates == result.estimates


@pytest.mark.parametrize(
    ("encoding", "command", "stream", "shown"),
    [
        ("cp1252", "inspect part.svg", "stdout", r"\u015bciana"),
        ("cp1250", "inspect part.svg --format csv", "stdout", "ściana"),
        ("cp1251", "solve field.toml", "stdout", "8 x 8"),
        ("ascii", "solve żaden.toml", "stderr", r"\u017caden"),
    ],
)
def test_output_fits_any_code_page(folder, monkeypatch, encoding, command, stream, shown):
    Path("field.toml").write_text(FILES["p.toml"].replace('points = "points.csv"', "grid = [8, 8]"))
    monkeypatch.setattr(sys, stream, output := io.TextIOWrapper(io.BytesIO(), encoding))
    assert run_mcpde(command.split()) == (2 if stream == "stderr" else 0)
    output.flush()
    assert shown in output.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("name", ["t.vtu", "t.vtk"])
def test_points_at_several_times_have_arrays_for_each_time(tmp_path, name):
    query = {"points": [[0.5, 0.5], [0.2, 0.5]], "time": [0.1, 0.01], "gradient": True}
    tables = {"domain": {"box": [[0, 1], [0, 1]]}, "equation": {"initial": 1}, "boundary": {"dirichlet": 0}}
    result = mcpde.solve(mcpde.Problem(**tables, query=query), samples=500, seed=1)
    result.save(tmp_path / name)
    mesh = meshio.read(tmp_path / name)
    assert mesh.points[:, :2].tolist() == query["points"]
    for estimate in result.estimates:
        row, time = query["points"].index(estimate.about["point"]), estimate.about["time"]
        assert mesh.point_data[f"value_t{time}"][row] == estimate.value
        assert mesh.point_data[f"du_dx_t{time}"][row] == estimate.details["gradient"][0]
    assert mcpde.load_result(tmp_path / name).estimates == result.estimates
