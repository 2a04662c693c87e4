"""The built-ins pass the kit, here with few samples; subtly wrong plugins fail it, with as many as it takes."""

import itertools
import json
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely

from in_process import run_mcpde
from mcpde.api import registry
from mcpde.kernels.rectangle import Rectangle
from mcpde.plugin import Draws, Reader, Sampler, read_text
from mcpde.problem.process import FEATURES
from mcpde.testing import check_kernel, check_reader, check_sampler
from mcpde.testing.trials import case_trials

DOMAINS = Path(__file__).parents[2] / "domains"


def names(role):
    return [kind.name for kind in registry().all(role)]


@pytest.mark.parametrize("name", names("kernel"))
def test_built_in_kernels_pass(name):
    assert {finding.verdict for finding in check_kernel(name, samples=4096, threads=1)} == {"pass"}


def test_the_example_passes(spheres):
    assert {finding.verdict for finding in check_kernel(spheres, samples=8192, threads=1)} == {"pass"}


@pytest.mark.parametrize("name", names("sampler"))
def test_built_in_samplers_pass(name):
    assert {finding.verdict for finding in check_sampler(name, samples=4096, threads=1)} == {"pass"}


@pytest.mark.parametrize("name", names("reader"))
def test_built_in_readers_pass(name):
    files = [path for suffix in registry().find("reader", name).suffixes for path in sorted(DOMAINS.glob(f"*{suffix}"))]
    assert len(check_reader(name, *files[:1])) >= 2


def test_every_feature_has_a_case():
    features = [trial.process.features for trial in case_trials(frozenset(FEATURES))]
    assert frozenset().union(*features) == FEATURES.keys()


def altered(change):
    class Altered(Rectangle):
        def step(self, walkers, generator):
            return change(super().step(walkers, generator), walkers, generator)

    return Altered


def with_more(attribute):
    """The kernel believes that the drift, or a Robin coefficient, is 1% larger."""

    class Mistaken(Rectangle):
        def __init__(self, process, options, coarseness=1.0):
            process = replace(process)
            vars(process)[attribute] = getattr(process, attribute) * 1.01
            super().__init__(process, options, coarseness)

    return Mistaken


def heavier(probes):
    return replace(probes, weight=probes.weight * 1.01)


WRONG = {
    "a weight of 1.01": (altered(lambda m, w, g: replace(m, weight=np.full(len(m.piece), 1.01))), "exits"),
    "no Robin weight": (altered(lambda m, w, g: replace(m, weight=np.ones(len(m.piece)))), "robin"),
    "1% more source": (altered(lambda m, w, g: replace(m, source=heavier(m.source))), "uniform source"),
    "1% more flux": (altered(lambda m, w, g: replace(m, flux=heavier(m.flux))), "flux"),
    "probes at the start": (altered(lambda m, w, g: replace(m, source=replace(m.source, place=w.place))), "source"),
    "1% more drift": (with_more("constant_drift"), "drift in time"),
    "1% more leak": (with_more("constant_leak"), "robin"),
    "a clock 1% slow": (
        altered(lambda m, w, g: replace(m, clock=np.where(m.piece < 0, m.clock, w.clock + 0.99 * (m.clock - w.clock)))),
        "exit time",
    ),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_subtly_wrong_kernel_fails(fault):
    kernel, case = WRONG[fault]
    with pytest.raises(AssertionError, match="standard errors away"):
        check_kernel(kernel, only=f"solution: {case}, polygon", threads=1)


def test_a_bias_that_refining_does_not_remove():
    kernel = altered(lambda m, w, g: replace(m, source=heavier(m.source)))
    kernel.exact = False
    with pytest.raises(AssertionError, match="the bias must fall"):
        check_kernel(kernel, only="solution: uniform source, polygon", threads=1)


def shared_fate(moves, walkers, generator):
    rows = np.arange(len(moves.piece)) // 64 * 64
    return replace(moves, place=moves.place[rows], piece=moves.piece[rows])


def test_breaches_of_the_protocol():
    calls = itertools.count()
    locked = type("Locked", (Rectangle,), {"lock": threading.Lock()})
    for kernel, only, words in [
        (altered(lambda m, w, g: replace(m, weight=np.random.default_rng().random(len(m.piece)))), "repro", "one seed"),
        (altered(lambda m, w, g: replace(m, weight=np.full(len(m.piece), next(calls)))), "repro", "no state"),
        (locked, "reproducible", "does not pickle"),
        (altered(shared_fate), "solution: exits", "depend on each other"),
        (altered(lambda m, w, g: replace(m, piece=np.minimum(m.piece, 0))), "inside", "piece that the kernel named"),
        (altered(lambda m, w, g: replace(m, place=m.place * (1 + 1e-6))), "inside", "outside the domain"),
        (Rectangle, "no such check", "nothing was checked"),
    ]:
        with pytest.raises(AssertionError, match=words):
            check_kernel(kernel, only=only, samples=8192, threads=1)


def test_a_feature_that_is_claimed_and_ignored(spheres):
    boastful = type("Boastful", (spheres,), {"supports": frozenset({"polygon", "drift"})})
    with pytest.raises(AssertionError, match="solution: drift, polygon"):
        check_kernel(boastful, samples=4096, threads=1)


class Waits(Sampler):
    name, variables, methods, chunk_size = "waits", ("y",), ("right", "long"), 16384
    examples = ({"means": {"y": 1}},)

    def draw(self, count, generator):
        return Draws({"y": generator.exponential(1.01 if self.request.method == "long" else 1, count)})


def test_a_sampler_that_is_one_percent_off():
    check_sampler(Waits, only="right", threads=1)
    for example in (*Waits.examples, {}):  # against the known mean, and against the other method
        with pytest.raises(AssertionError, match=r"long: E\[y\] came out as 1.0"):
            check_sampler(Waits, example, threads=1)


def test_a_reader_that_crashes_on_bad_files():
    class Careless(Reader):
        name, suffixes = "careless", (".shape",)

        def read(self, path, options):
            return shapely.from_wkt(read_text(path))

    with pytest.raises(AssertionError, match=r"file.* raised GEOSException"):
        check_reader(Careless)


def test_the_command(spheres_file, tmp_path, capsys):
    flags = ["--samples", 4096, "--only", "solution: exits, boxes", "--threads", 1, "--format", "json"]
    assert run_mcpde(["plugins", "--check", "spheres", "--plugin", spheres_file, "--option", "shell=1e-2", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["passed"]
    (wrong := tmp_path / "wrong.py").write_text(spheres_file.read_text().replace("standard_normal", "random"))
    assert run_mcpde(["plugins", "--check", "spheres", "--plugin", wrong, *flags]) == 1
    assert json.loads(capsys.readouterr().out)["findings"][0]["verdict"] == "FAIL"
    assert run_mcpde(["plugins", "--check", "rectangle", "--option", "shell=1"]) == 2
    assert run_mcpde(["plugins", "--check", "rectangel"]) == 2 and "'rectangle'?" in capsys.readouterr().err
