"""The cost of walks in boxes against the dimension and the kind of edge, and of gradients and the laws on an interval.

Run it with no arguments, or with some of: dimension edges gradient laws.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.plain import PlainWalks
from mcpde.kernels import Rectangle
from mcpde.laws import Interval
from mcpde.plugin import Walkers

FICHERA = [[[0, 1], [0, 2], [0, 2]], [[0, 2], [0, 1], [0, 2]], [[0, 2], [0, 2], [0, 1]]]
FULL = [[1, 0.5, -0.3], [0.5, 2, 0.6], [-0.3, 0.6, 0.7]]
SECONDS = 0.4  # for each figure


def cpu_seconds(work: Callable[[], object]) -> float:
    work()
    started, calls = time.process_time(), 0
    while time.process_time() - started < SECONDS:
        work()
        calls += 1
    return (time.process_time() - started) / calls


def walk_cost(boxes: list, boundary: list, point: list, count: int, **equation: object) -> tuple[float, float]:
    """Microseconds and steps a walk."""
    problem = mcpde.Problem(domain={"boxes": boxes}, equation=equation, boundary=boundary, query={"points": [point]})
    posed, generator = pose_problem(problem), np.random.default_rng(1)
    kernel, start = Rectangle(posed.process, None), posed.process.frame.to_working(np.array([point], float))
    job, place, steps = PlainWalks(posed, kernel, start), start.repeat(count, axis=0), 0
    while len(place):
        moves = kernel.step(Walkers(place, np.zeros(len(place)), reach=np.full(len(place), np.inf)), generator)
        place, steps = moves.place[moves.piece < 0], steps + len(place)
    return 1e6 * cpu_seconds(lambda: job.run(0, count, generator)) / count, steps / count


def dimension() -> None:
    print("| d | cube: µs a walk | steps | ns a step and axis | L × cube: µs a walk | steps | ns a step and axis |")
    print("|---|---|---|---|---|---|---|")
    for d in (1, 3, 10, 30, 100, 300):
        rest, cells = [[0, 2]] * (d - 2), []
        for boxes in ([[[0, 2]] * d], [[[0, 2], [0, 1], *rest], [[0, 1], [0, 2], *rest]])[: 1 + (d > 1)]:
            micros, steps = walk_cost(boxes, [{"dirichlet": "x"}], [0.8] * d, 60_000 // (d + 2))
            cells += [f"{micros:.3g}", f"{steps:.1f}", f"{1000 * micros / steps / d:.0f}"]
        print(f"| {d} | {' | '.join(cells + [''] * (6 - len(cells)))} |")


def edges() -> None:
    outer, mirror = {"where": "x == 2 or y == 2", "dirichlet": "x"}, {"neumann": 0}
    heater = {"where": "z == 0 and 0.5 < x < 1 and 0.5 < y < 1", "neumann": 1}
    cases = {
        "all absorbing": ([{"dirichlet": "x"}], {}),
        "all absorbing, Péclet number 10,000": ([{"dirichlet": "x"}], {"drift": [5000, 2000, 0]}),
        "all absorbing, full diffusivity": ([{"dirichlet": "x"}], {"diffusivity": FULL}),
        "two absorbing sides, the rest mirrors": ([outer, mirror], {}),
        "the same with a patch of flux": ([outer, heater, mirror], {}),
        "the same with drift": ([outer, mirror], {"drift": [1, 1, 1]}),
        "the same with a full diffusivity": ([outer, mirror], {"diffusivity": FULL}),
    }
    print("| walls of a cube less one octant | µs a walk | steps |\n|---|---|---|")
    for name, (boundary, equation) in cases.items():
        micros, steps = walk_cost(FICHERA, boundary, [0.9, 0.8, 0.7], 2000, **equation)
        print(f"| {name} | {micros:.3g} | {steps:.0f} |")


def gradient() -> None:
    print("| distance from the wall | stderr of u | of du/dx | of du/dy | time with / without |\n|---|---|---|---|---|")
    for gap in (0.5, 0.1, 0.01):

        def run(wanted: bool, gap: float = gap) -> mcpde.Result:
            query = {"points": [[0.5, gap]], "gradient": wanted}
            problem = mcpde.Problem(domain={"box": [[0, 1], [0, 1]]}, boundary={"dirichlet": "x*y"}, query=query)
            return mcpde.solve(problem, samples=10**6, seed=1, threads=1, sampling="balanced")

        result, ratio = run(True), cpu_seconds(lambda: run(True)) / cpu_seconds(lambda: run(False))
        errors = " | ".join(f"{error:.1e}" for error in (*result.stderrs, *result.gradient_stderrs[0]))
        print(f"| {gap} | {errors} | {ratio:.0f} |")


def laws() -> None:
    law, spread = Interval(drift=1), np.linspace(-0.9, 0.9, 1000)
    calls = {
        "`density`": (1000, lambda: law.density(0.5, 0, spread)),
        "`survival`": (1000, lambda: law.survival(0.5, spread)),
        "`sample_exit`, a million from one start": (10**6, lambda: law.sample_exit(0, 10**6)),
        "`sample_place`, a million from one start": (10**6, lambda: law.sample_place(0.5, 0, 10**6)),
        "`sample_exit`, each from its own start": (1000, lambda: law.sample_exit(spread)),
    }
    print("| call | µs a value |\n|---|---|")
    for name, (count, call) in calls.items():
        print(f"| {name} | {1e6 * cpu_seconds(call) / count:.3g} |")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (dimension, edges, gradient, laws)}
    for name in sys.argv[1:] or tables:
        tables[name]()
        print()
