import gc
import runpy
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "mcpde", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("mcpde")


def pytest_collection_finish():
    """Searching the imported libraries for garbage, again and again, would take a few percent of the run."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A background job ignores SIGINT. Subprocesses would inherit that, but a handler gives them the default."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def spheres_file():
    return Path(__file__).parents[1] / "examples" / "spheres_plugin" / "mcpde_spheres.py"


@pytest.fixture(scope="session")
def plugin_files():
    return Path(__file__).parents[1] / "examples" / "plugins"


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
