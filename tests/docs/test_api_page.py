import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import pytest
import typer.main

import mcpde
from mcpde import cli
from mcpde.problem.process import FEATURES
from mcpde.problem.settings import Settings

REFERENCE = Path(__file__).parents[2] / "docs" / "reference"


def mentioned(*pages):
    text = "".join((REFERENCE / f"{page}.md").read_text(encoding="utf-8") for page in pages)
    return set(re.findall(r"`(?:laws\.)?([\w-]+)", text))


@pytest.mark.parametrize(
    "module", ["mcpde", "mcpde.laws", "mcpde.plugin", "mcpde.testing", "mcpde_rbm", "mcpde_queueing"]
)
def test_every_public_name_is_on_the_page(module):
    pages = ("api", "rbm") if module == "mcpde_rbm" else ("api",)
    assert set(importlib.import_module(module).__all__) <= mentioned(*pages)


@pytest.mark.parametrize(
    ("kind", "page"), [(mcpde.Result, "results"), (mcpde.Estimate, "results"), (mcpde.Exits, "exits-and-gradients")]
)
def test_every_attribute_of_a_result_is_on_the_page(kind, page):
    names = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    assert {name for name in names if not name.startswith("_")} - {"known"} <= mentioned(page)


def test_every_setting_is_on_the_page():
    assert Settings.model_fields.keys() <= mentioned("api")


@pytest.mark.parametrize("command", ["solve", "sample"])
def test_every_flag_is_on_the_page(command):
    parameters = typer.main.get_command(cli.app).commands[command].params
    assert {flag for each in parameters for flag in each.opts if flag.startswith("-")} <= mentioned("commands")


@pytest.mark.parametrize("name", ["Kernel", "Walkers", "Moves", "Probes", "Estimator", "Walks", "Step", "Writer"])
def test_every_attribute_of_a_protocol_is_on_the_page(name):
    kind = getattr(importlib.import_module("mcpde.plugin"), name)
    text = (REFERENCE / "plugins.md").read_text(encoding="utf-8")
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    assert {name for name in {*vars(kind), *inspect.get_annotations(kind)} if not name.startswith("_")} <= words


def test_every_feature_is_on_the_page():
    text = (REFERENCE / "plugins.md").read_text(encoding="utf-8")
    assert [feature for feature in FEATURES if f"`{feature}`" not in text] == []
