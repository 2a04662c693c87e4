"""What the guards cost a kernel, in CPU time on one thread. Run as `python benchmarks/plugins.py`."""

import runpy
import time
from pathlib import Path
from unittest import mock

import numpy as np

import mcpde
from mcpde.api import pose_problem
from mcpde.estimators import plain as walks
from mcpde.kernels.rectangle import Rectangle

SPHERES = runpy.run_path(str(Path(__file__).parents[1] / "examples/spheres_plugin/mcpde_spheres.py"))["Spheres"]
L_SHAPE = mcpde.Problem(
    domain={"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]},
    boundary={"dirichlet": "x**2"},
    query={"points": [[0.5, 0.5]]},
)


def seconds(job, count):
    started = time.process_time()
    job.run(0, count, np.random.default_rng(0))
    return time.process_time() - started


def bare_seconds(job, count):
    with mock.patch.object(walks, "take_step", lambda kernel, *given: kernel.step(*given)):
        return seconds(job, count)


posed = pose_problem(L_SHAPE)
start = posed.process.frame.to_working(np.array(L_SHAPE.query.points))
print("| kernel | walks in a chunk | time over that of a bare `step` |\n|---|---|---|")
for kind, repeats in ((Rectangle, 300), (SPHERES, 8)):
    job = walks.PlainWalks(posed, kind(posed.process, kind.Options()), start)
    for count in (2048, 32768):
        ratio = np.median([seconds(job, count) / bare_seconds(job, count) for _ in range(repeats)])
        print(f"| `{kind.name}` | {count:,} | {ratio:.2f} |")
