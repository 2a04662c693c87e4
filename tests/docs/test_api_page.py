import dataclasses
import importlib
import re
from pathlib import Path

import pytest

import mcpde
from mcpde.problem.settings import Settings

PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
MENTIONED = set(re.findall(r"`(?:laws\.)?(\w+)", PAGE))


@pytest.mark.parametrize(
    "module", ["mcpde", "mcpde.laws", "mcpde.plugin", "mcpde.testing", "mcpde_rbm", "mcpde_queueing"]
)
def test_every_public_name_is_on_the_page(module):
    assert set(importlib.import_module(module).__all__) <= MENTIONED


@pytest.mark.parametrize("kind", [mcpde.Result, mcpde.Estimate, mcpde.Exits])
def test_every_attribute_of_a_result_is_on_the_page(kind):
    names = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    assert {name for name in names if not name.startswith("_")} - {"known"} <= MENTIONED


def test_every_setting_is_on_the_page():
    assert Settings.model_fields.keys() <= MENTIONED
