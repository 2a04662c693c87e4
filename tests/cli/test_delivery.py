import json
import sys

import pytest

import mcpde
from mcpde.cli import main

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
FILE = f'[domain]\npolygon = {L_SHAPE}\n[[boundary]]\ndirichlet = "x*y"\n[query]\n'


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mcpde", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_command_prints_stores_and_draws_a_field(command, tmp_path):
    (tmp_path / "p.toml").write_text(FILE + "grid = [9, 9]")
    flags = ["solve", "p.toml", "--samples", "64", "--seed", "1", "--threads", "1"]
    code, out, _ = command(*flags, "--format", "json", "-o", "r.nc")
    assert code == 0 and [row["value"] for row in json.loads(out)["results"]] == [
        estimate.value for estimate in mcpde.load_result("r.nc").estimates
    ]
    assert "9 × 9  65" in command(*flags)[1]
    assert command("plot", "r.nc")[0] == 0 and (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["-o", "nowhere/r.nc"], "cannot be written"),
        (["--plot", "nowhere/r.png"], "cannot be written"),
        (["--checkpoint", "nowhere/run"], "cannot be written"),
        (["-o", "r.xlsx"], "must end in"),
        (["-o", "points.csv"], "for something else"),
        (["-o", "r.json", "--checkpoint", "./r.json"], "for something else"),
        (["--plot", "r.png", "--show", "eror"], "did you mean 'error'"),
        (["--show", "error"], "add --plot"),
    ],
)
def test_a_faulty_destination_is_found_before_the_run(command, tmp_path, monkeypatch, flags, words):
    monkeypatch.setattr("mcpde.runtime.runner.Runner.run", lambda *_: pytest.fail("the run started"))
    (tmp_path / "p.toml").write_text(FILE + 'points = "points.csv"')
    (tmp_path / "points.csv").write_text("0.5,0.5\n")
    code, out, err = command("solve", "p.toml", *flags)
    assert (code, out) == (2, "") and words in err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["p.toml", "points.csv"]
