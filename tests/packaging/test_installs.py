"""What users install, run outside the checkout. Dependencies are the running environment's, so nothing is fetched."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = {"mcpde": ROOT, "mcpde_rbm": ROOT / "plugins", "mcpde_queueing": ROOT / "plugins"}
OFFLINE = (
    "--quiet",
    "--no-index",
    "--no-deps",
    "--no-build-isolation",
    "--no-cache-dir",
    "--disable-pip-version-check",
)
ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONPATH" and not key.startswith("GIT_")}
L_SHAPE = """
[domain]
polygon = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
[[boundary]]
dirichlet = "x**2"
[query]
points = [[0.99, 0.99]]
"""


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Installation:
    """A new environment that sees the running one's libraries, but not its mcpde."""

    def __init__(self, folder):
        self.folder, libraries = folder, folder / "libraries"
        venv.create(folder / "venv", symlinks=True)
        libraries.mkdir()
        for path in (path for place in site.getsitepackages() for path in Path(place).glob("*")):
            if "mcpde" not in path.name and not (libraries / path.name).exists():
                (libraries / path.name).symlink_to(path)
        [packages] = folder.glob("venv/lib/python*/site-packages")
        (packages / "libraries.pth").write_text(str(libraries))
        for name in ("examples", "domains"):
            shutil.copytree(ROOT / name, folder / name)

    def run(self, program, *arguments):
        return run(self.folder / "venv" / "bin" / program, *arguments, cwd=self.folder)

    def install(self, *requirements):
        self.run("python", "-m", "pip", "install", *OFFLINE, "--no-compile", *requirements)

    def solve(self, *arguments):
        return json.loads(self.run("mcpde", "solve", *arguments, "--seed", 1, "--threads", 1, "--format", "json"))

    def check_bracket(self):
        found = self.solve("examples/bracket.toml", "--rtol", 0.01)
        hot, middle, cold = (result["value"] for result in found["results"])
        assert 100 > hot > middle > cold > 20 and found["exact"] and not found["warnings"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, since building leaves files behind."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("mcpde", "plugins"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built from the source distribution, so that this is tested too."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source, cwd=folder)
    [built] = folder.glob("*.whl")
    return built


def test_the_wheel_holds_the_packages_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
        metadata = message_from_bytes(archive.read(next(name for name in names if name.endswith("/METADATA"))))
    files = {path.relative_to(folder) for name, folder in PACKAGES.items() for path in (folder / name).rglob("*")}
    wanted = {path.as_posix() for path in files if path.suffix and "__pycache__" not in path.parts}
    assert {name for name in names if ".dist-info/" not in name} == wanted
    assert {f"{name}/py.typed" for name in PACKAGES} <= names
    assert metadata["Summary"] and metadata["Requires-Python"] and metadata.get_payload().startswith("# mcpde")


def test_the_wheel_with_the_example_plugin_beside_it(wheel, tmp_path):
    installed = Installation(tmp_path)
    installed.install(wheel, "./examples/spheres_plugin")
    shutil.rmtree(tmp_path / "examples" / "spheres_plugin")
    installed.check_bracket()

    listed = json.loads(installed.run("mcpde", "plugins", "--format", "json"))
    packages = {entry["name"]: entry["package"] for entry in listed}
    assert [packages[name] for name in ("spheres", "rbm", "fluid-network")] == ["mcpde-spheres", *list(PACKAGES)[1:]]

    (tmp_path / "lshape.toml").write_text(L_SHAPE)
    found = installed.solve("lshape.toml", "--kernel", "spheres", "--atol", 0.002)
    [result] = found["results"]
    assert not found["exact"] and not found["warnings"] and max(result["stderr"], result["bias"]) <= 0.002
    assert abs(result["value"] - 1.0267919261) < 4 * result["stderr"] + result["bias"]  # Gopal and Trefethen, 2019


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_an_install_from_a_git_url(source, tmp_path):
    repository = shutil.copytree(source, tmp_path / "repository")
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for command in (["init"], ["add", "."], [*identity, "commit", "--no-verify", "-m", "Source"]):
        run("git", *command, cwd=repository)
    installed = Installation(tmp_path)
    installed.install(f"git+{repository.as_uri()}")
    shutil.rmtree(repository)
    installed.check_bracket()
