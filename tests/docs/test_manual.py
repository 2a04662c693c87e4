"""Runs the manual, in a scratch copy of examples/ and domains/. The blocks of a page run in order:

python   runs, in one namespace for the page
toml     a whole problem or model is solved; of a part, the keys are checked
console  each line after `$ ` runs, and must succeed unless the output shown has a line that starts with `error:`
sh       is for what cannot run here, such as `pip install` or a cluster's commands; only mcpde's flags are checked

A block whose first line is a comment with a file's name, like `# plate.toml`, is also saved under that name.
"""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pytest
import typer.main

import mcpde
from in_process import fresh_registry, run_mcpde
from mcpde import cli
from mcpde.problem import spec
from mcpde.problem.settings import Settings
from mcpde.runtime.stopping import Goal

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PUBLISHED_TABLES = sorted(ROOT.glob("benchmarks/papers/*.*"))
SECONDS = 0.3  # for a run, unless it asks for few samples; other tests see to the numbers
FENCE = re.compile(r"(?ms)^( *)```(\w*)[^\n]*\n(.*?)^\1```")
FILE_NAME = re.compile(r"(?:#|<!--) ([\w./-]+\.\w+)(?::.*| -->)?\n")
TABLES = {"domain": spec.Domain, "equation": spec.Equation, "boundary": spec.Boundary, "solver": Settings}


class Block(NamedTuple):
    line: int
    language: str
    text: str


def blocks_of(text):
    return [Block(text.count("\n", 0, at.start()) + 1, at[2], textwrap.dedent(at[3])) for at in FENCE.finditer(text)]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    for folder in ("examples", "domains"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    matplotlib.use("agg")
    goal_of = Goal.of

    def hurried(cls, settings, job):
        """Like mcpde's own limit, and unlike the user's, this one leaves no point without samples."""
        goal = goal_of(settings, job)
        if goal.seconds is None and goal.samples * job.tasks <= 30_000:
            return goal
        return cls(**vars(goal) | {"seconds": SECONDS, "seconds_given": False})

    monkeypatch.setattr(Goal, "of", classmethod(hurried))
    monkeypatch.setattr(sys, "argv", ["example"])
    with fresh_registry():
        yield


def run_command(command):
    words = shlex.split(command, comments=True)
    assert words[0] not in ("make", "pip", "git", "dask", "ssh", "cd"), f"put `{command}` in an sh block"
    if {"|", ">", "&&", ";", "2>"} & set(words) or words[0] not in ("mcpde", "python"):
        python = shlex.quote(sys.executable)
        prelude = f'set -eo pipefail; python() {{ {python} "$@"; }}; mcpde() {{ python -m mcpde "$@"; }}; '
        return subprocess.run(["bash", "-c", prelude + command], timeout=300).returncode
    if words[0] == "mcpde":
        return run_mcpde(words[1:])
    assert not words[1].startswith("benchmarks/"), f"put `{command}` in an sh block"
    return subprocess.run([sys.executable, *words[1:]], timeout=300).returncode


def run_console(text):
    before, *commands = re.split(r"(?m)^\$ ", text.replace("\\\n", " "))
    assert commands and not before.strip(), "a console block starts with `$ `"
    for command, _, shown in (command.partition("\n") for command in commands):
        status, fails = run_command(command), bool(re.search(r"(?m)^error: ", shown))
        assert bool(status) == fails, f"`{command}` ended with status {status}"


def check_flags(text):
    commands = typer.main.get_command(cli.app).commands
    for name, rest in re.findall(r"(?m)^(?:\$ )?mcpde (\w+)([^#|\n]*)", text.replace("\\\n", " ")):
        known = {flag for parameter in commands[name].params for flag in (*parameter.opts, *parameter.secondary_opts)}
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= known | {"--help"}


def run_toml(text, path=None):
    tables = tomllib.loads(text)
    if "query" in tables and ("model" in tables or {"domain", "boundary"} <= tables.keys()):
        path = path or Path("block.toml")
        path.write_text(text)
        assert run_mcpde(["sample" if "model" in tables else "solve", str(path)]) == 0
    elif "project" not in tables:
        assert tables.keys() <= {*TABLES, "query", "model", "version"}, "a part of a file starts with its table's name"
        for name in TABLES.keys() & tables.keys():
            for table in tables[name] if isinstance(tables[name], list) else [tables[name]]:
                assert {key.replace("-", "_") for key in table} <= TABLES[name].model_fields.keys()


def run_page(text, name):
    blocks, namespace = blocks_of(text), {"__name__": "__main__"}
    commands = "".join(block.text for block in blocks if block.language == "console")
    for block in blocks:
        path = Path(named[1]) if (named := FILE_NAME.match(block.text)) else None
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(block.text)
        try:
            if path and block.language in ("python", "toml") and f" {path}" in commands:
                continue  # it runs there
            if block.language == "python":
                exec(compile("\n" * block.line + block.text, name, "exec"), namespace)
            elif block.language == "toml":
                run_toml(block.text, path)
            elif block.language == "console":
                run_console(block.text)
            elif block.language == "sh":
                check_flags(block.text)
        except Exception as error:
            error.add_note(f"in the block at {name}:{block.line}")
            raise


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_page(page):
    run_page(page.read_text(encoding="utf-8"), str(page))


@pytest.mark.parametrize("path", PUBLISHED_TABLES, ids=lambda path: path.name)
def test_the_script_of_a_published_table_runs(path):
    if path.suffix == ".py":
        runpy.run_path(str(path), run_name="__main__")
    else:
        assert run_mcpde(["sample", path]) == 0


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("python", "import mcpde\nmcpde.solve('nowhere.toml')"),
        ("toml", "[solver]\nsample = 1"),
        ("toml", "[domain]\nbox = [[0, 1]]\n[[boundary]]\ndirichlet = 0\n[query]\npoints = [[2]]"),
        ("console", "$ mcpde solve examples/bracket.toml --fast"),
        ("console", "$ mcpde --version\nerror: it does not fail"),
        ("console", "$ pip install mcpde"),
        ("sh", "mcpde solve problem.toml --cluster there"),
    ],
)
def test_a_faulty_block_fails(language, text):
    with pytest.raises((AssertionError, mcpde.InputError)):
        run_page(f"```{language}\n{text}\n```\n", "page.md")
