import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

from in_process import run_mcpde

BRACKET = Path(__file__).parents[2] / "examples" / "bracket.toml"
PROBLEM = """
[domain]
box = [[0, 1], [0, 1]]
[[boundary]]
name = "$\\\\frac \\u001b[31m"
dirichlet = "x"
[query]
points = [[0.25, 0.5]]
[solver]
samples = 5000
seed = 1
"""


@pytest.fixture
def mcpde(capsys):
    def run(*arguments):
        return subprocess.CompletedProcess(arguments, run_mcpde(arguments), *capsys.readouterr())

    return run


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path / "problem.toml"


def test_json_and_flags_over_the_file(problem, mcpde):
    answer = json.loads(mcpde("solve", problem, "--samples", "2e3", "--format", "json").stdout)
    [result] = answer["results"]
    assert (result["point"], result["samples"], answer["seed"], answer["exact"]) == ([0.25, 0.5], 2000, 1, True)
    assert abs(result["value"] - 0.25) < 4.5 * result["stderr"] and result["ci"][0] < result["value"] < result["ci"][1]
    assert set(answer["seconds"]) == {"compile", "setup", "sampling"}


def test_table_file_and_picture(problem, tmp_path, mcpde):
    done = mcpde("solve", problem, "-o", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    assert done.returncode == 0 and "(0.25, 0.5)" in done.stdout and "rectangle" in done.stdout
    [row] = csv.DictReader(line for line in (tmp_path / "out.csv").read_text().splitlines() if not line.startswith("#"))
    assert abs(float(row["value"]) - 0.25) < 4.5 * float(row["stderr"])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_inspect(tmp_path, problem, mcpde):
    facts = json.loads(mcpde("inspect", BRACKET, "--format", "json", "--plot", tmp_path / "tiles.svg").stdout)
    assert (facts["parts"], facts["holes"], facts["bounds"]) == (1, 3, [0, 0, 120, 90])
    assert facts["tiles"] > 0 and facts["corner_tiles"] > 72 and "insulated" in (tmp_path / "tiles.svg").read_text()
    shown = mcpde("inspect", problem).stdout
    assert "[31m" in shown and "\x1b" not in shown


def test_plugins(mcpde):
    assert ["kernel", "rectangle", "mcpde"] in [line.split()[:3] for line in mcpde("plugins").stdout.splitlines()]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"x"', "x", "line 6"),
        ('"x"', '"sqrt(-1 - x)"', "sqrt(-1 - x)"),
        ("seed = 1", "seed =\u00a01", "no-break space"),
        ("[domain]", "version = 2\n[domain]", "upgrade"),
        ("box = [[0, 1], [0, 1]]", 'file = "gone.wkt"', "gone.wkt"),
        ("seed = 1", "seed = " + "[" * 5000, "nested"),
    ],
    ids=["syntax", "nan", "pasted", "version", "missing", "deep"],
)
def test_a_fault_is_one_message(problem, old, new, words, mcpde):
    problem.write_text(PROBLEM.replace(old, new), encoding="utf-8")
    done = mcpde("solve", problem)
    [message] = [line for line in done.stderr.splitlines() if not line.startswith(("note: compiling", "note: about"))]
    assert done.returncode == 2 and not done.stdout and words in message and str(problem) in message


def test_a_process_ends_with_the_status_and_no_traceback(tmp_path):
    command = [sys.executable, "-m", "mcpde", "solve", tmp_path / "gone.toml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and not done.stdout and done.stderr.count("\n") == 1 and "gone.toml" in done.stderr
