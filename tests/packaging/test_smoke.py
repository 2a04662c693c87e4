"""Every command and every library once. `make floors` runs this at the lowest versions that are allowed."""

import json
from pathlib import Path

import pytest

import mcpde
from in_process import run_mcpde

DOMAINS = sorted(path for path in (Path(__file__).parents[2] / "domains").glob("*.*") if path.suffix != ".py")
SQUARE = '[domain]\nbox = [[0, 1], [0, 1]]\n[[boundary]]\ndirichlet = "x"\n[query]\n'
QUICK = ["--seed", 1, "--threads", 1]


@pytest.fixture
def square(tmp_path):
    (tmp_path / "square.toml").write_text(SQUARE + "points = [[0.3, 0.5]]\n")
    return tmp_path / "square.toml"


@pytest.mark.parametrize("command", [[], ["solve"], ["sample"], ["inspect"], ["plot"], ["plugins"]])
def test_help(command, capsys):
    assert run_mcpde([*command, "--help"]) == 0
    assert "Usage" in capsys.readouterr().out


def test_a_wrong_flag_is_named(square, capsys):
    assert run_mcpde(["solve", square, "--samples", "many"]) == 2
    assert "many" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [[], ["--sampling", "guided"], ["--scheduler", "local"]])
def test_solve(square, flags, capsys):
    if "local" in flags:
        pytest.importorskip("distributed")
    assert run_mcpde(["solve", square, "--samples", 2000, "--format", "json", *QUICK, *flags]) == 0
    [found] = json.loads(capsys.readouterr().out)["results"]
    assert abs(found["value"] - 0.3) < 4 * found["stderr"] < 0.05


@pytest.mark.parametrize("suffix", ["json", "csv", "nc", "vtk"])
def test_a_field_is_stored_and_drawn(tmp_path, suffix):
    (tmp_path / "field.toml").write_text(SQUARE + "grid = [5, 5]\n")
    stored = tmp_path / f"field.{suffix}"
    assert run_mcpde(["solve", tmp_path / "field.toml", "--samples", 256, *QUICK, "-o", stored]) == 0
    assert abs(mcpde.load_result(stored).values.mean() - 0.5) < 0.02
    if suffix == "nc":
        assert run_mcpde(["plot", stored, "-o", tmp_path / "field.png"]) == 0
        assert (tmp_path / "field.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("domain", DOMAINS, ids=lambda path: path.name)
def test_inspect(domain, capsys):
    assert run_mcpde(["inspect", domain]) == 0
    assert "area" in capsys.readouterr().out


def test_sample(tmp_path, capsys):
    model = (
        '[model]\nkind = "rbm"\ndrift = [-1]\ncovariance = [[1]]\nreflection = [[1]]\n[query]\ntime = "stationary"\n'
    )
    (tmp_path / "model.toml").write_text(model)
    assert run_mcpde(["sample", tmp_path / "model.toml", "--samples", 1000, "--format", "json", *QUICK]) == 0
    [found] = json.loads(capsys.readouterr().out)["results"]
    assert abs(found["value"] - 0.5) < 4 * found["stderr"] < 0.1
