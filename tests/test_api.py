import dataclasses
import doctest
import inspect
import re

import matplotlib
import pytest

import mcpde
from mcpde.problem.settings import Settings

CALLED = [mcpde.solve, mcpde.sample, mcpde.exits, mcpde.Problem, mcpde.load, mcpde.load_result]
CALLED += [mcpde.Result.plot, mcpde.Result.save]
RETURNED = [mcpde.Result, mcpde.Estimate, mcpde.Exits]
TABLES = {"domain": {"box": [[0, 1], [0, 1]]}, "boundary": {"dirichlet": "x"}, "query": {"points": [[0.5, 0.5]]}}
MODEL = {"model": {"kind": "rbm", "drift": [-1], "covariance": [[1]], "reflection": [[1]]}, "query": {"time": 1}}


def named(thing):
    return thing.__qualname__


def documented(thing, section):
    text = re.search(rf"(?ms)^{section}\n-+\n(.*?)\n\n\w+\n---", inspect.getdoc(thing))[1]
    return {name for line in re.findall(r"(?m)^[\w*][^:\n]*", text) for name in re.findall(r"\w+", line)}


def keywords(function):
    return [p.name for p in inspect.signature(function).parameters.values() if p.kind == p.KEYWORD_ONLY]


@pytest.mark.parametrize("thing", [*CALLED, *RETURNED, mcpde.Result.to_xarray], ids=named)
def test_its_example_runs(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, named(thing), None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("thing", CALLED, ids=named)
def test_its_help_lists_its_parameters(thing):
    own = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters
    assert documented(thing, "Parameters") == own.keys() - {"self"}


@pytest.mark.parametrize("kind", RETURNED, ids=named)
def test_its_help_lists_its_attributes(kind):
    names = [name for name, _ in inspect.getmembers(kind, lambda member: isinstance(member, property))]
    names += [field.name for field in dataclasses.fields(kind)]
    assert documented(kind, "Attributes") == {name for name in names if not name.startswith("_")}


def test_every_setting_and_table_is_a_named_keyword():
    assert set(keywords(mcpde.solve)) == Settings.model_fields.keys() - {"method"}
    assert set(keywords(mcpde.sample)) == Settings.model_fields.keys() - {"kernel", "sampling", "guide"} | {"draws"}
    assert set(keywords(mcpde.Problem)) == mcpde.Problem.model_fields.keys()


@pytest.mark.parametrize(
    ("function", "name"),
    [(f, name) for f in (mcpde.solve, mcpde.sample, mcpde.exits) for name in keywords(f) if name != "draws"],
)
def test_every_keyword_reaches_the_settings(function, name, monkeypatch):
    def stop(_, flags):
        raise LookupError({key: value for key, value in flags.items() if value == "given"})

    monkeypatch.setattr(Settings, "overridden", stop)
    with pytest.raises(LookupError) as stopped:
        function(MODEL if function is mcpde.sample else mcpde.Problem(**TABLES), **{name: "given"})
    assert stopped.value.args == ({name: "given"},)


def test_a_setting_that_is_left_out_comes_from_the_problem():
    result = mcpde.solve(mcpde.Problem(**TABLES, solver={"samples": 64, "seed": 5}), seed=6)
    assert result.problem["solver"] == {"samples": 64, "seed": 6} and "equation" not in result.problem


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mcpde.solve(mcpde.Problem(**TABLES), rtoll=0.1), "did you mean 'rtol'"),
        (lambda: mcpde.solve(mcpde.Problem(**TABLES), method="euler"), "kernel"),
        (lambda: mcpde.sample(MODEL, sead=1), "did you mean 'seed'"),
        (lambda: mcpde.sample(MODEL, kernel="euler"), "choose a method"),
        (lambda: mcpde.exits(mcpde.Problem(**TABLES), thread=1), "did you mean 'threads'"),
        (lambda: mcpde.Problem(**TABLES, equations={}), "did you mean 'equation'"),
        (lambda: mcpde.Problem(domain=TABLES["domain"], query=TABLES["query"]), "boundary: is missing"),
    ],
)
def test_a_wrong_keyword_gets_a_remedy(call, words):
    with pytest.raises(mcpde.InputError, match=words):
        call()
