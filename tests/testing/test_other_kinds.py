"""The kit on estimators, on writers and on authors' own problems. Each deliberately wrong plugin must fail."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

import mcpde
from in_process import run_mcpde
from mcpde.plugin import Estimator, InputError, Writer
from mcpde.storage.csv_format import as_csv
from mcpde.testing import check_estimator, check_kernel, check_writer

QUICK = {"samples": 4096, "threads": 1}
ROD = {"domain": {"box": [[0, 1]]}, "boundary": {"dirichlet": "x"}, "query": {"points": [[0.25], [0.5]]}}


@pytest.fixture
def example(plugin_files):
    return lambda name: runpy.run_path(str(plugin_files / f"{name.lower()}.py"))[name]


def verdicts(findings):
    return {finding.verdict for finding in findings}


def test_the_examples_pass(example):
    assert verdicts(check_estimator(example("Antithetic"), **QUICK)) == {"pass"}
    assert verdicts(check_kernel(example("Jumps"), **QUICK)) == {"pass"}
    assert verdicts(check_writer(example("Spreadsheet"))) == {"pass"}


@pytest.mark.parametrize("name", ["json", "csv", "netcdf", "vtk"])
def test_built_in_writers_pass(name):
    assert len(check_writer(name)) >= 8


def estimator(draw, **attributes):
    def drawn(self, walkers, generator):
        return draw(self.walks, walkers, generator)

    return type("Mine", (Estimator,), {"name": "mine", "purpose": "", "draw": drawn, **attributes})


def without_factors(walks, walkers, generator):
    scores = (first := walks.step(replace(walkers, reach=np.full(len(walkers.place), 0.05)), generator)).gain
    scores[first.rows] += walks.scores(first.walkers, generator)
    return scores


def twins(walks, walkers, generator):
    return walks.scores(walkers, generator)[np.arange(len(walkers.place)) // 2]


@pytest.mark.parametrize(
    ("draw", "only", "words"),
    [
        (lambda walks, *given: 1.01 * walks.scores(*given), "solution: exits, polygon", "standard errors away"),
        (without_factors, "solution: robin, polygon", "standard errors away"),
        (twins, "error bars", "depend on each other"),
        (lambda walks, w, g: walks.scores(w.take(np.zeros(len(w.place), int)), g), "mixed starts", "excess"),
        (lambda walks, w, g: walks.scores(walks.start(w.place, 0 * w.clock, g), g), "mixed starts", "excess"),
        (lambda walks, walkers, _: walks.scores(walkers, np.random.default_rng()), "reproducible", "one seed"),
    ],
)
def test_a_wrong_estimator_fails(draw, only, words):
    with pytest.raises(AssertionError, match=words):
        check_estimator(estimator(draw), only=only, threads=1)


def test_samples_may_depend_on_each_other_if_it_says_so():
    assert verdicts(check_estimator(estimator(twins, independent=False), only="exits, polygon", **QUICK)) == {"pass"}


def test_with_a_kernel_that_is_not_exact_an_estimator_is_held_against_plain_walks(spheres):
    mcpde.register(spheres)
    rod = ROD | {"solver": {"kernel": "spheres"}, "known": {"values": [0.25, 0.5]}}
    assert "plain walks" in check_estimator(estimator(lambda w, *given: w.scores(*given)), rod, **QUICK)[-1].detail
    with pytest.raises(AssertionError, match="standard errors away"):
        check_estimator(estimator(lambda w, *given: w.scores(*given) + 0.1), rod, **QUICK)


def table_of(result, text=lambda estimate: f"{estimate.value!r} {estimate.stderr!r}"):
    return "\n".join(f"{estimate.about} {text(estimate)}" for estimate in result.estimates)


def strays(path, result):
    path.write_text(as_csv(result))
    path.with_name("log.txt").touch()


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda path, r: path.write_text(table_of(r, lambda e: f"{e.value:.2g} {e.stderr}")), "the value of row 1"),
        (lambda path, r: path.write_text(table_of(r, lambda e: repr(e.value))), "the stderr of row 1"),
        (lambda path, r: path.write_text(table_of(r).rpartition("\n")[0]), "the value of row 3"),
        (lambda path, r: path.write_text(table_of(r), encoding="ascii"), "totals.*UnicodeEncodeError"),
        (lambda path, r: path.write_text(table_of(r) + str([e.about["point"] for e in r.estimates])), "KeyError"),
        (lambda path, r: path.write_text(str(r.problem.pop("query"))), "changed the result"),
        (strays, "left the file log.txt"),
    ],
)
def test_a_wrong_writer_fails(write, words):
    with pytest.raises(AssertionError, match=words):
        check_writer(type("Mine", (Writer,), {"name": "mine", "suffixes": (".mine",), "write": staticmethod(write)}))


def test_a_kernel_is_checked_only_in_its_dimensions(spheres):
    names = [finding.check for finding in check_kernel(type("Flat", (spheres,), {"dimensions": (1,)}), **QUICK)]
    assert "solution: source, interval" in names and not any("polygon" in name or "boxes" in name for name in names)


def test_a_wrong_process_fails_on_its_example(example):
    with pytest.raises(AssertionError, match=r"solution: example 1: the value came out as 0\.2"):
        check_kernel(example("Jumps"), options={"length": 0.2}, **QUICK)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, "no known values"),
        ({"known": {"values": [0.25]}}, "give 2 number"),
        ({"known": {"values": [0, 0]}, "query": {"grid": [5]}}, "give points"),
        ({"known": {"values": [0]}, "query": {"points": [[0]]}}, "points inside"),
    ],
)
def test_a_bad_example_is_refused(change, words):
    with pytest.raises(InputError, match=f"example 1: .*{words}"):
        check_kernel("rectangle", ROD | change)


@pytest.mark.parametrize(("known", "status"), [("[0.25]", 0), ("[0.3]", 1), ("[0.3]\nwithin = 0.05", 0)])
def test_the_command_takes_an_example(problem_file, known, status):
    problem_file.write_text(f"{problem_file.read_text()}[known]\nvalues = {known}\n")
    assert run_mcpde(["plugins", "--check", "rectangle", "--example", problem_file, "--samples", 2**14]) == status
