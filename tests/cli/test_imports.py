"""A trivial command must start quickly, so it may import only what it uses."""

import subprocess
import sys

import pytest

PROBLEM = "domain.polygon = [[0, 0], [2, 0], [0, 1]]\nboundary.dirichlet = 'x*x'\nquery.points = [[0.5, 0.5]]"
PROGRAM = """
import sys
before = set(sys.modules)
from mcpde.cli import main
try:
    main()
finally:
    print(*(set(sys.modules) - before), file=sys.stderr)
"""
LIBRARIES = {"mcpde", "mcpde_queueing", "mcpde_rbm", "llvmlite", "numpy", "pluggy", "pydantic", "shapely", "typer"}
THEIR_HELPERS = ("annotated_", "colorama", "cython", "pydantic_", "shellingham", "typing_", "_")
UNUSED = (
    "mcpde.estimators.field.",
    "mcpde.geometry.solids",
    "mcpde.kernels.euler.",
    "mcpde.kernels.rectangle.box",
    "mcpde.kernels.rectangle.timed",
    "mcpde.models",
    "mcpde.plots",
    "mcpde.storage.files",
    "mcpde.storage.record",
    "mcpde.testing",
    "mcpde.tiling.meshes",
    "mcpde_queueing.",
)
MOST_MODULES = 220  # each costs a five-hundredth of the time that a start may take


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    (path := tmp_path_factory.mktemp("imports") / "p.toml").write_text(PROBLEM)
    for _ in range(2):  # the first run may compile
        command = [sys.executable, "-c", PROGRAM, "solve", path, "--samples", "100"]
        modules = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()[-1].split()
    assert "mcpde.storage.table" in modules
    return modules


def test_a_trivial_solve_imports_neither_numba_nor_any_other_library_that_it_can_do_without(imported):
    packages = {name.partition(".")[0] for name in imported} - LIBRARIES - sys.stdlib_module_names
    assert [name for name in packages if not name.startswith(THEIR_HELPERS)] == []


def test_a_trivial_solve_imports_no_writer_picture_sampler_or_other_kernel(imported):
    assert [name for name in imported if name.startswith(UNUSED)] == []


def test_a_trivial_solve_imports_few_modules(imported):
    assert sum(name.startswith("mcpde") for name in imported) <= MOST_MODULES, "import new code where it is used"
