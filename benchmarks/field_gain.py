"""What sharing walks gains on a 256 × 256 grid: CPU time × squared RMS error, against independent walks from each
point alone. The errors are the true ones. A field's time is that of the whole call; the lone walks' has no setup.

    python benchmarks/field_gain.py [word in a case's name ...]
"""

import sys
import time

import numpy as np
import shapely

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators.plain import PlainWalks
from mcpde.kernels.rectangle import Rectangle

SIZE, COVERAGE_SIZE = 256, 96
L_SHAPE = shapely.Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]])
FUNCTIONS = {"exp": np.exp, "cos": np.cos, "atan2": np.arctan2}
JUMPS = "atan2(abs(y), x - 0.7) - atan2(abs(x), y - 1.3)"
# Domain, solution, time, and the number of seeds.
CASES = {
    "L-shape, exp(x)·cos(y)": (L_SHAPE, "exp(x)*cos(y)", None, 40),
    "L-shape, data with two jumps": (L_SHAPE, JUMPS, None, 40),
    "L-shape, heat equation at t = 0.2": (L_SHAPE, "exp(-2*t)*cos(x)*cos(y)", 0.2, 40),
    "disc of 256 edges, exp(x)·cos(y)": (shapely.Point(0, 0).buffer(1, 64), "exp(x)*cos(y)", None, 2),
}


def problem(domain, solution, moment, size):
    equation = {"initial": solution.replace("t", "0")} if moment else {}
    query = {"grid": [size, size], "time": moment}
    return mcpde.Problem(domain=domain, equation=equation, boundary={"dirichlet": solution}, query=query)


def cost_alone(stated, points, truth):
    posed = pose_problem(stated)
    walks = PlainWalks(posed, Rectangle(posed.process, None), points)
    places, generator = posed.process.frame.to_working(points), np.random.default_rng(0)
    started = time.process_time()
    scores = np.array([walks.scores(places, np.zeros(len(places)), generator) for _ in range(8)])
    return (time.process_time() - started) * np.mean((scores.mean(axis=0) - truth) ** 2)


def compared(result, solution, moment):
    """The estimated points, their true values, the errors, and whether each interval covers."""
    estimated = result.stderrs > 0
    x, y = (axis[estimated] for axis in np.meshgrid(result.grid["x"], result.grid["y"]))
    truth = eval(solution, FUNCTIONS | {"x": x, "y": y, "t": moment})
    low, high = result.intervals[estimated].T
    return np.column_stack([x, y]), truth, result.values[estimated] - truth, (low <= truth) & (truth <= high)


def coverage(domain, solution, moment, seeds):
    """On a coarser grid with five times the seeds, since the points of a tile err together."""
    stated = problem(domain, solution, moment, COVERAGE_SIZE)
    results = (mcpde.solve(stated, rtol=0.05, seed=seed) for seed in range(5 * seeds))
    shares = [100 * compared(result, solution, moment)[3].mean() for result in results]
    return f"{np.mean(shares):.1f} ± {np.std(shares, ddof=1) / len(shares) ** 0.5:.1f}%"


def measure(domain, solution, moment, seeds):
    mcpde.solve(problem(domain, solution, moment, 48), samples=2, threads=1)  # loads or compiles
    stated, seconds, squares = problem(domain, solution, moment, SIZE), [], []
    for seed in range(seeds):
        started = time.process_time()
        result = mcpde.solve(stated, rtol=0.05, seed=seed, threads=1)  # so it takes the fewest replicates, 32
        seconds.append(time.process_time() - started)
        points, truth, errors, _ = compared(result, solution, moment)
        squares.append(np.mean(errors**2))
    gain = cost_alone(stated, points, truth) / (np.mean(seconds) * np.mean(squares))
    return f"{seeds} | {np.mean(seconds):.1f} | {np.mean(squares) ** 0.5:.1e} | {gain:,.0f}"


if __name__ == "__main__":
    print("| problem | seeds | CPU seconds | RMS error | gain | intervals that cover |\n|---|---|---|---|---|---|")
    for name, case in CASES.items():
        if all(word in name for word in sys.argv[1:]):
            print(f"| {name} | {measure(*case)} | {coverage(*case)} |", flush=True)
