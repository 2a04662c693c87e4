import runpy
from pathlib import Path

import pytest

from in_process import fresh_registry


@pytest.fixture(autouse=True)
def own_registry():
    with fresh_registry():
        yield


@pytest.fixture(scope="session")
def spheres_file():
    return Path(__file__).parents[2] / "examples" / "spheres_plugin" / "mcpde_spheres.py"


@pytest.fixture(scope="session")
def spheres(spheres_file):
    return runpy.run_path(str(spheres_file))["Spheres"]


@pytest.fixture
def problem_file(tmp_path):
    """The solution is x, so 0.25."""
    text = '[domain]\npolygon = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]\n[[boundary]]\ndirichlet = "x"\n'
    (tmp_path / "problem.toml").write_text(
        text + "[query]\npoints = [[0.25, 0.5]]\n[solver]\nsamples = 2000\nseed = 1\n"
    )
    return tmp_path / "problem.toml"
