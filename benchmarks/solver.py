"""The first tables and the picture of docs/benchmarks.md. Takes about five minutes on an idle machine.

Run it with no arguments, or with some of: process peer accuracy edges threads.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from plane_cases import CASES, Case, finite_elements, harmonic, snowflake

import mcpde

ROOT = Path(__file__).parents[1]
METHODS = {
    "default": {},
    "balanced": {"sampling": "balanced"},
    "independent": {"sampling": "independent"},
    "euler": {"kernel": "euler"},
    "spheres": {"kernel": "spheres"},
}
LONGEST = 2.0  # seconds: no run is tightened further


def table(header: list, rows: list) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(_cell(cell) for cell in row) + " |")
    print(flush=True)


def _cell(cell: object) -> str:
    return f"{float(f'{cell:.2g}'):,.10g}" if isinstance(cell, float) else str(cell)


def seconds_per_draw() -> float:
    generator, block, times = np.random.default_rng(0), np.empty(65536), []
    for _ in range(200):
        started = time.process_time()
        generator.standard_normal(out=block)
        times.append(time.process_time() - started)
    return statistics.median(times) / block.size


def run(case: Case, **settings: object) -> tuple[float, float, mcpde.Result]:
    """Processor seconds on one thread, set-up included, and the relative error: standard error and bias together."""
    started = time.process_time()
    result = mcpde.solve(case.problem(), threads=1, seed=1, **settings)
    seconds, [estimate] = time.process_time() - started, result.estimates
    error = np.hypot(estimate.stderr, estimate.bias or 0)
    assert abs(estimate.value - case.truth) < 5 * error + 1e-6 * case.truth, result
    return seconds, float(error / case.truth), result


def curve(case: Case, **settings: object) -> list[tuple[float, float]]:
    run(case, rtol=0.05, **settings)
    points, rtol = [], 1e-2
    while not points or (points[-1][0] < LONGEST / 2 and rtol > 1e-6):
        points.append(run(case, rtol=rtol, **settings)[:2])
        rtol = points[-1][1] / 2
    return points


def seconds_to(error: float, points: list[tuple[float, float]]) -> str:
    """Between measured points, or with ~ beyond the last by the square-root law."""
    seconds, errors = np.log(points).T
    if np.log(error) < errors.min():
        return "~" + _cell(float(points[-1][0] * (points[-1][1] / error) ** 2))
    return _cell(float(np.exp(np.interp(-np.log(error), -np.minimum.accumulate(errors), seconds))))


def beside_peer(case: Case, set_up: float, seconds: float, **settings: object) -> tuple[float, float]:
    """How many times as fast as Zombie to the error reached, and nanoseconds a walk.

    `set_up` is the time to read and tile the domain, which is left out. The time to build a guide counts.
    """
    before = seconds_per_draw()
    total, error, result = run(case, rtol=1e-8, max_seconds=set_up + seconds, **settings)
    spent, draw = total - set_up, (before + seconds_per_draw()) / 2
    ratio = case.peer[0] * case.peer[1] * draw / ((error * case.truth) ** 2 * spent)
    return ratio, 1e9 * spent / result.estimates[0].samples


def peer() -> None:
    rows = []
    for name, case in CASES.items():
        run(case, rtol=1e-5)  # compiles
        set_up = min(run(case, samples=100)[0] for _ in range(2))
        ratio, walk = np.median([beside_peer(case, set_up, 1, sampling="independent") for _ in range(3)], axis=0)
        reduced = [beside_peer(case, set_up, 3, **METHODS[method])[0] for method in ("balanced", "default")]
        rows.append([name, walk, ratio, *reduced])
    rows.append(["geometric mean", "", *(statistics.geometric_mean(row[k] for row in rows) for k in (2, 3, 4))])
    table(["problem", "ns a walk", "independent", "balanced", "default"], rows)


def accuracy() -> None:
    from matplotlib.figure import Figure

    sys.path.append(str(ROOT / "examples" / "spheres_plugin"))
    import mcpde_spheres

    mcpde.register(mcpde_spheres.Spheres)
    figure, rows = Figure((10, 3.4), layout="constrained"), []
    colours = {name: f"C{index}" for index, name in enumerate([*METHODS, "scikit-fem"])}
    for axis, name in zip(figure.subplots(1, 3, sharey=True), ("L-shape", "Motz", "torsion"), strict=True):
        case = CASES[name]
        methods = [method for method in METHODS if name == "L-shape" or method not in ("spheres", "balanced")]
        curves = {method: curve(case, **METHODS[method]) for method in methods}
        finite_elements(case, 0)
        curves["scikit-fem"] = [finite_elements(case, level) for level in range(0, 17, 2)]
        for method, points in curves.items():
            axis.loglog(*np.transpose(points), "o-", markersize=3, label=method, color=colours[method])
            rows.append([name, method, seconds_to(1e-3, points), seconds_to(1e-5, points)])
        axis.set(title=name, xlabel="seconds on one thread", ylim=(1e-6, 3e-2))
    figure.axes[0].set_ylabel("relative error")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(ROOT / "docs" / "images" / "time-to-error.png", dpi=90)
    table(["problem", "method", "seconds to 1e-3", "to 1e-5"], rows)


def edges() -> None:
    rows = []
    for levels in (1, 3, 5, 6, 7, 8):
        case = Case(snowflake(levels), [(None, harmonic)], (0.1, 0.2), harmonic(0.1, 0.2), ())
        seconds = run(case, samples=200_000, sampling="independent")[2].seconds
        rows.append([f"{3 * 4**levels:,}", seconds["setup"], seconds["sampling"] * 5])
    table(["edges of a snowflake", "set-up, s", "µs a walk"], rows)


def threads() -> None:
    rows = []
    for name, samples in (("L-shape", 2 * 10**7), ("serpentine", 5 * 10**5)):
        best = {1: np.inf, 2: np.inf}
        for count in (1, 2) * 5:
            result = mcpde.solve(CASES[name].problem(), samples=samples, seed=1, threads=count)
            best[count] = min(best[count], result.seconds["sampling"])
        rows.append([name, best[1], best[2], f"{best[1] / best[2]:.2f}"])
    table(["problem", "one thread, s", "two threads, s", "ratio"], rows)


def process() -> None:
    """Whole commands on one thread, timed from outside."""
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "problem.toml")
        domain = json.dumps(str(ROOT / "domains" / "l-shape.wkt"))
        problem.write_text(f'domain.file = {domain}\nboundary = [{{dirichlet = "x**2"}}]\nquery.points = [[0.5, 0.5]]')

        def timed(*words: object, cache: str = "steady") -> tuple[float, float]:
            quiet, environment = subprocess.DEVNULL, os.environ | {"MCPDE_CACHE": f"{folder}/{cache}"}
            child = subprocess.Popen([sys.executable, *map(str, words)], env=environment, stdout=quiet, stderr=quiet)
            _, status, usage = os.wait4(child.pid, 0)
            assert status == 0
            return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024

        def solve(file: Path, *flags: object, cache: str = "steady") -> tuple[float, float]:
            return timed("-m", "mcpde", "solve", file, "--threads", 1, *flags, cache=cache)

        runs = {
            "first run, steady": solve(problem, "--samples", 1e5),
            "first run, a plate with time": solve(ROOT / "benchmarks" / "heat.toml", "--samples", 1e5, cache="timed"),
            "first run, `cooled-vane.toml`": solve(ROOT / "examples" / "cooled-vane.toml", cache="solid"),
            "later run, 100 walks": min(solve(problem, "--samples", 100) for _ in range(3)),
            "1e6 walks": solve(problem, "--samples", 1e6),
            "1e8 walks": solve(problem, "--samples", 1e8),
            '`python -c "import numpy, numba"`, to compare': min(timed("-c", "import numpy, numba") for _ in range(3)),
        }
    table(["`mcpde solve`", "CPU seconds", "peak MB"], [[name, s, f"{mb:.0f}"] for name, (s, mb) in runs.items()])


if __name__ == "__main__":
    sections = {section.__name__: section for section in (process, peer, accuracy, edges, threads)}
    for chosen in sys.argv[1:] or sections:
        sections[chosen]()
