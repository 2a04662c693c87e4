"""Problems whose answers come from elsewhere: a solution chosen first, or finite elements."""

import numpy as np

import mcpde
from mcpde.api import pose_problem, registry
from mcpde.estimators.plain import PlainWalks

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
KERNELS = ["frozen", "euler"]
SHIFT = 1e-4


def kernel_for(problem, name, coarseness):
    posed = pose_problem(problem)
    return posed, registry().find("kernel", name)(posed.process, None, coarseness)


def mean_at(problem, name, coarseness, size=4096, chunks=16, seed=1):
    """The mean at the first point and its standard error, with no bias control."""
    posed, kernel = kernel_for(problem, name, coarseness)
    starts = posed.process.frame.to_working(np.array(problem.query.points, float))
    job, generator = PlainWalks(posed, kernel, starts, balanced=True), np.random.default_rng(seed)
    tally = job.run(0, size, generator)
    for _ in range(chunks - 1):
        tally.add(job.run(0, size, generator))
    return tally.mean[0], tally.stderr[0]


def assert_agrees(result, truths, sigmas=4.5):
    for estimate, truth in zip(result.estimates, truths, strict=True):
        assert abs(estimate.value - truth) <= sigmas * estimate.stderr + estimate.bias, (estimate, truth)


def manufactured(polygon, kinds, solution, matrix, drift, point, transfer=lambda x, y: 2 + np.sin(x + y)):
    """The steady problem that `solution` solves. `kinds` has D, N or R for each edge, counter-clockwise."""

    def gradient(x, y):
        return np.array(
            [solution(x + SHIFT, y) - solution(x - SHIFT, y), solution(x, y + SHIFT) - solution(x, y - SHIFT)]
        ) / (2 * SHIFT)

    def flux(x, y):
        slopes = gradient(x, y)
        return np.array([sum(entry(x, y) * slope for entry, slope in zip(row, slopes, strict=True)) for row in matrix])

    def source(x, y):
        spread = flux(x + SHIFT, y)[0] - flux(x - SHIFT, y)[0] + flux(x, y + SHIFT)[1] - flux(x, y - SHIFT)[1]
        return -spread / (2 * SHIFT) - sum(b(x, y) * slope for b, slope in zip(drift, gradient(x, y), strict=True))

    def wall(start, end, kind):
        outward = np.array([end[1] - start[1], start[0] - end[0]]) / np.hypot(*np.subtract(end, start))
        where = f"abs({outward[0]}*(x - {start[0]}) + {outward[1]}*(y - {start[1]})) == 0"

        def ambient(x, y):
            return solution(x, y) + outward @ flux(x, y) / transfer(x, y)

        conditions = {
            "D": {"dirichlet": solution},
            "N": {"neumann": lambda x, y: outward @ flux(x, y)},
            "R": {"robin": {"h": transfer, "ambient": ambient}},
        }
        return {"where": where, **conditions[kind]}

    return mcpde.Problem(
        domain={"polygon": polygon},
        equation={"diffusivity": matrix, "drift": drift, "source": source},
        boundary=[wall(*edge) for edge in zip(polygon, [*polygon[1:], polygon[0]], kinds, strict=True)],
        query={"points": [point]},
    )
