from dataclasses import replace

import numpy as np
import pytest

import mcpde
from mcpde.kernels.rectangle import Rectangle
from mcpde.plugin import Draws, Moves, Reader, Sampler


def problem(**query):
    return mcpde.Problem(
        domain={"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]},
        equation={"source": "x"},
        boundary=[{"where": "x == 0", "neumann": 0}, {"dirichlet": 0}],
        query={"points": [[0.5, 0.5]], **query},
    )


def register(change):
    @mcpde.register
    class Faulty(Rectangle):
        name, priority, balances = "faulty", None, False

        def step(self, walkers, generator):
            return change(super().step(walkers, generator), walkers, self.process)


def spoiled(values, value):
    values[-1] = value
    return values


def in_the_notch(moves, walkers, process):
    return replace(moves, place=process.frame.to_working(np.full(moves.place.shape, 1.5)))


FAULTS = {
    "place holds NaN": lambda m, w, p: replace(m, place=spoiled(m.place, np.nan)),
    "weight holds infinity": lambda m, w, p: replace(m, weight=spoiled(np.ones(len(m.piece)), np.inf)),
    "source.weight holds NaN": lambda m, w, p: replace(m, source=replace(m.source, weight=m.clock * np.nan)),
    r"place has the shape \(2, ": lambda m, w, p: replace(m, place=m.place.T),
    "piece has the shape": lambda m, w, p: replace(m, piece=m.piece[1:]),
    "array of float64; give an array of integers": lambda m, w, p: replace(m, piece=m.piece * 1.0),
    "piece holds 99": lambda m, w, p: replace(m, piece=spoiled(m.piece, 99)),
    "does not absorb": lambda m, w, p: replace(m, piece=spoiled(m.piece, p.absorbs.argmin())),
    "returned a tuple": lambda m, w, p: (m.place, m.piece),
    "have no clock": lambda m, w, p: replace(m, clock=None),
    "have no source": lambda m, w, p: replace(m, source=None),
    "past a walker's deadline": lambda m, w, p: replace(m, clock=m.clock * 1.01),
    "clock back": lambda m, w, p: replace(m, clock=-m.clock),
    "walker outside the domain": lambda m, w, p: replace(m, place=spoiled(m.place, 7)),
    r"outside the domain, at \(1.5, 1.5\)": in_the_notch,
    "never moves": lambda m, w, p: Moves(w.place, np.full(len(w.place), -1), w.deadline, source=m.source),
    r"raised ZeroDivisionError.*test_guards.py, line": lambda m, w, p: 1 / 0,
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_stops_the_run_by_name(words):
    register(FAULTS[words])
    with pytest.raises(mcpde.McpdeError, match=f"kernel 'faulty' is at fault: .*{words}"):
        mcpde.solve(problem(time=0.1), kernel="faulty", samples=100, seed=1, threads=1)


def test_every_way_of_walking_is_guarded():
    register(FAULTS["place holds NaN"])
    for run, settings in [
        (mcpde.exits, {}),
        (lambda _, **flags: mcpde.solve(problem(gradient=True), **flags), {}),
        (lambda _, **flags: mcpde.solve(problem(points=None, grid=[6, 6]), **flags), {}),
    ]:
        with pytest.raises(mcpde.McpdeError, match="'faulty' is at fault"):
            run(problem(), kernel="faulty", samples=100, threads=1, **settings)


def test_a_walker_that_is_stuck_beside_a_wall(spheres, problem_file):
    @mcpde.register
    class NoShell(spheres):
        name = "no-shell"

        def step(self, walkers, generator):
            moves = super().step(walkers, generator)
            return Moves(moves.place, np.full(len(moves.piece), -1))

    with pytest.raises(mcpde.McpdeError, match=r"'no-shell'.*never moves"):
        mcpde.solve(problem_file, kernel="no-shell", threads=1)


def test_a_kernel_may_pause_and_may_write_into_its_input(spheres, problem_file):
    @mcpde.register
    class Lazy(spheres):
        name = "lazy"

        def step(self, walkers, generator):
            moves, goes = super().step(walkers, generator), generator.random(len(walkers.place)) < 0.5
            walkers.place[goes] = moves.place[goes]
            return Moves(walkers.place, np.where(goes, moves.piece, -1))

    [found] = mcpde.solve(problem_file, kernel="lazy", threads=1).estimates
    assert abs(found.value - 0.25) < 4 * found.stderr + found.bias


def test_the_guards_change_no_bit():
    register(lambda moves, walkers, process: moves)
    settings = {"samples": 2000, "seed": 1, "threads": 1, "sampling": "independent"}
    guarded, plain = (mcpde.solve(problem(time=0.1), kernel=name, **settings) for name in ("faulty", "rectangle"))
    assert guarded.estimates == plain.estimates


@pytest.mark.parametrize(
    ("names", "draw", "words"),
    [
        (("y",), lambda count: Draws({"y": np.full(count, np.nan)}), "holds NaN"),
        (("y",), lambda count: {"y": np.ones(count)}, "should return Draws"),
        ("y", lambda count: Draws({"y": np.ones(count)}), "should name its state"),
    ],
)
def test_a_faulty_sampler(names, draw, words):
    mcpde.register(type("Faulty", (Sampler,), {"name": "faulty", "variables": names, "draw": lambda _, n, __: draw(n)}))
    with pytest.raises(mcpde.McpdeError, match=f"sampler 'faulty' is at fault: .*{words}"):
        mcpde.sample({"model": {"kind": "faulty"}, "query": {}}, samples=10)


def test_a_reader_that_raises(tmp_path):
    @mcpde.register
    class Hasty(Reader):
        name, suffixes = "hasty", (".hasty",)

        def read(self, path, options):
            return float(path.read_text())

    stated = mcpde.Problem(domain=tmp_path / "a.hasty", boundary={"dirichlet": 0}, query={"points": [[0, 0]]})
    with pytest.raises(mcpde.InputError, match="no such file"):
        mcpde.solve(stated)
    (tmp_path / "a.hasty").write_text("a square")
    with pytest.raises(mcpde.McpdeError, match=r"reader 'hasty' failed .* ValueError.*test_guards.py, line"):
        mcpde.solve(stated)
