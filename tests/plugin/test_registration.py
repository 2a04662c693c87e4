import json
import sys

import numpy as np
import pytest

import mcpde
from in_process import run_mcpde
from mcpde.api import registry
from mcpde.plugin import Draws, Estimator, Kernel, Reader, Sampler, Writer

KERNEL = """
import mcpde
from mcpde.kernels.rectangle import Rectangle
from mcpde.plugin import hookimpl

class Mine(Rectangle):
    name, priority = "mine", None
"""
HOOK = "@hookimpl\ndef register_kernels():\n    return [Mine]\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leaves what pip would of a package with one module."""

    def install(source):
        (tmp_path / "acme_walks.py").write_text(source)
        (record := tmp_path / "acme_tools-1.0.dist-info").mkdir()
        (record / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-tools\nVersion: 1.0\n")
        (record / "entry_points.txt").write_text("[mcpde]\nacme = acme_walks\n")
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    sys.modules.pop("acme_walks", None)


@pytest.mark.parametrize("ending", [HOOK, "mcpde.register(Mine)", HOOK + "mcpde.register(Mine)\nMCPDE_API = 1"])
def test_an_installed_package(install, ending, problem_file):
    install(KERNEL + ending)
    result = mcpde.solve(problem_file, kernel="mine")
    assert (result.method, result.warnings) == ("mine", ())
    assert registry().entries["kernel", "mine"].package == "acme-tools"


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("import nothing_of_this_name", "ModuleNotFoundError.*acme_walks.py, line 8"),
        ("mcpde.register(Mine)\nraise SystemExit(3)", "SystemExit"),
        ("def (", "SyntaxError"),
        (HOOK.replace("[Mine]", "1 / 0"), "ZeroDivisionError"),
        (HOOK.replace("[Mine]", "[int]"), "no subclass"),
        (HOOK.replace("@hookimpl\n", ""), "registers nothing"),
        (HOOK + "Mine.supports = {'polygons'}", "did you mean 'polygon'"),
        (HOOK + "Mine.name = 'rectangle'", "hidden by that of mcpde"),
        (HOOK + "Mine.name = 'reflected'", "hidden by that of mcpde_rbm"),
        (HOOK + "MCPDE_API = 0", "version 0 .* outdated"),
        (HOOK + "MCPDE_API = 99", "upgrade mcpde"),
        (HOOK.replace("register_kernels", "register_steppers"), "register_steppers.*outdated"),
        (HOOK.replace("()", "(manager)"), "outdated"),
    ],
)
def test_a_bad_package_is_named_and_the_rest_works(install, problem_file, ending, words):
    install(KERNEL + ending)
    result = mcpde.solve(problem_file)
    [warning] = result.warnings
    assert "acme-tools" in warning and result.method == "rectangle"
    with pytest.raises(mcpde.InputError, match=f"no kernel named 'mine'.*{words}"):
        mcpde.solve(problem_file, kernel="mine")


def test_a_refusal_that_crashes_stops_no_other_kernel(install, problem_file):
    install(KERNEL + "    refusal = classmethod(lambda cls, process: process.nothing)\n" + HOOK)
    assert mcpde.solve(problem_file).method == "rectangle"
    with pytest.raises(mcpde.InputError, match=r"'mine'.*AttributeError"):
        mcpde.solve(problem_file, kernel="mine")


def test_a_notebook_cell_may_run_again():
    for value in (1.0, 2.0):

        @mcpde.register
        class Constant(Sampler):
            name, variables, level = "constant", ("y",), value

            def draw(self, count, generator):
                return Draws({"y": self.level + generator.normal(0, 1e-6, count)})

        result = mcpde.sample({"model": {"kind": "constant"}, "query": {}}, samples=2000)
        assert result.values == pytest.approx([value]) and not result.warnings


@pytest.mark.parametrize(
    ("base", "attributes", "words"),
    [
        (Kernel, {"step": None}, "needs a name"),
        (Kernel, {"name": "auto", "step": None}, "needs a name"),
        (Kernel, {"name": "a"}, "lacks the method step"),
        (Kernel, {"name": "a", "step": None, "Options": dict}, "Options that is no table"),
        (Kernel, {"name": "a", "step": None, "supports": "time"}, "as a set"),
        (Sampler, {"name": "a", "draw": None, "methods": "exact"}, "methods"),
        (Reader, {"name": "a", "read": None, "suffixes": ".abc"}, "suffixes"),
        (Kernel, {"name": "a", "step": None, "dimensions": "1"}, "dimensions"),
        (Estimator, {"name": "a", "draw": None}, "needs a purpose"),
        (Estimator, {"name": "guided", "draw": None, "purpose": ""}, "a way of sampling already"),
        (Writer, {"name": "a", "write": None}, "suffixes"),
    ],
)
def test_a_class_that_cannot_work_is_refused_at_once(base, attributes, words):
    with pytest.raises(mcpde.InputError, match=words):
        mcpde.register(type("Mine", (base,), attributes))


def test_every_command_takes_a_file(spheres_file, problem_file, tmp_path, capsys):
    flag, stored = ["--plugin", spheres_file], tmp_path / "result.json"
    assert run_mcpde(["solve", problem_file, "--kernel", "spheres", "-o", stored, *flag]) == 0
    assert run_mcpde(["plot", stored, "--show", "walks"]) == 2
    assert run_mcpde(["plot", stored, "--show", "walks", *flag]) == 0
    capsys.readouterr()
    assert run_mcpde(["inspect", problem_file, "--format", "json", *flag]) == 0
    assert "spheres" in json.loads(capsys.readouterr().out)["kernels"]
    assert run_mcpde(["plugins", "spheres", "--format", "json", *flag]) == 0
    [entry] = json.loads(capsys.readouterr().out)
    assert (entry["package"], entry["options"], entry["keys"][0]["default"]) == (spheres_file.name, ["shell"], "0.001")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (None, "No such file"),
        ("x = 1\ny = z", "NameError: name 'z' is not defined (mine.py, line 2)"),
        ("def (", "line 1"),
        (KERNEL, "registers nothing"),
        (KERNEL + HOOK + "MCPDE_API = 3", "upgrade mcpde"),
    ],
)
def test_a_bad_file_is_one_message(tmp_path, capsys, source, words):
    if source:
        (tmp_path / "mine.py").write_text(source)
    assert run_mcpde(["plugins", "--plugin", tmp_path / "mine.py"]) == 2
    [message] = capsys.readouterr().err.splitlines()
    assert words in message and "mine.py" in message


def test_a_file_takes_the_place_of_an_installed_copy(install, tmp_path):
    install(KERNEL + HOOK)
    registry().add_file(tmp_path / "acme_walks.py")
    assert registry().entries["kernel", "mine"].package == "acme_walks.py"
    assert "of acme-tools is hidden by that of acme_walks.py" in registry().warnings[0]


@pytest.mark.parametrize("line", ['plugin = "mine.py"', 'kernel = "mine.py"', 'kernel = "mine"'])
def test_a_problem_file_loads_no_code(problem_file, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text("open('loaded', 'w').close()")
    problem_file.write_text(problem_file.read_text() + line)
    assert run_mcpde(["solve", problem_file]) == 2 and not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("options", "words"), [({"shel": 0.01}, "did you mean 'shell'"), ({"shell": 5}, "options.shell")]
)
def test_options_are_checked(spheres, problem_file, options, words):
    mcpde.register(spheres)
    with pytest.raises(mcpde.InputError, match=words):
        mcpde.solve(problem_file, kernel="spheres", options=options)


def test_bias_control_narrows_a_wide_shell(spheres):
    """Across this shell, x² - y² changes by far more than the error allowed."""
    mcpde.register(spheres)
    problem = mcpde.Problem(
        domain={"box": [[0, 1], [0, 1]]}, boundary={"dirichlet": "x^2 - y^2"}, query={"points": [[0.95, 0.5]]}
    )
    settings = {"kernel": "spheres", "atol": 0.002, "seed": 1, "threads": 1}
    [fixed] = mcpde.solve(problem, options={"shell": 0.1, "coarseness": 1}, **settings).estimates
    [refined] = mcpde.solve(problem, options={"shell": 0.1}, **settings).estimates
    assert abs(fixed.value - 0.6525) > 0.05 and refined.bias <= 0.002
    assert abs(refined.value - 0.6525) < 4 * refined.stderr + refined.bias


def test_threads_checkpoints_and_a_cluster_give_the_same_bits(spheres_file, plugin_files, problem_file, tmp_path):
    distributed = pytest.importorskip("distributed")
    from mcpde.runtime.cluster import local_cluster

    registry().add_file(spheres_file)
    mcpde.register(type("Built", (Kernel,), {"name": "built", "step": None}))  # must not have abc sent along

    registry().add_file(plugin_files / "antithetic.py")

    def solve(**settings):
        return mcpde.solve(problem_file, kernel="spheres", sampling="antithetic", samples=5000, **settings)

    expected = solve(threads=1).estimates
    assert solve(threads=3, checkpoint=tmp_path / "state").estimates == expected
    resumed = solve(checkpoint=tmp_path / "state")
    assert resumed.estimates == expected and any("resumed" in note for note in resumed.notes)
    with local_cluster(1) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        assert solve(scheduler=client).estimates == expected
    assert np.isclose(expected[0].value, 0.25, atol=4 * expected[0].stderr + expected[0].bias)


def test_a_packages_folder_is_loaded_by_its_entry_points(spheres_file, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    registry().add_file(spheres_file.parent)
    assert registry().entries["kernel", "spheres"].package == "spheres_plugin"

    (package := tmp_path / "src" / "acme_folder").mkdir(parents=True)
    (package / "__init__.py").write_text("from . import walks")
    (package / "walks.py").write_text(KERNEL + "mcpde.register(Mine)")
    with pytest.raises(mcpde.InputError, match="give the Python file itself"):
        registry().add_file(tmp_path)
    (tmp_path / "pyproject.toml").write_text('[project.entry-points.mcpde]\nacme = "acme_folder"')
    for folder in (tmp_path, package):
        registry().add_file(folder)
        assert registry().entries["kernel", "mine"].package == folder.name
    (tmp_path / "pyproject.toml").write_text('[project.entry-points.mcpde]\nacme = "elsewhere"')
    with pytest.raises(mcpde.InputError, match="'elsewhere' is neither in it nor in src"):
        registry().add_file(tmp_path)
