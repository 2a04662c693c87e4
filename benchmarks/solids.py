"""Set-up, memory and the cost of a walk in a solid, from a thousand triangles to a million.

Each size runs in a process of its own, on a bumpy ball that is read from a binary STL file.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mcpde
from mcpde.api import pose_problem
from mcpde.api.installed import registry
from mcpde.estimators.plain import PlainWalks
from mcpde.planning.kernels import prepare

WALKS = 40_000


def write_part(path: Path, subdivisions: int) -> None:
    import trimesh

    ball = trimesh.creation.icosphere(subdivisions)
    x, y, z = ball.vertices.T
    ball.vertices *= (1 + 0.15 * np.sin(4 * x) * np.sin(3 * y + 1) * np.cos(5 * z))[:, None]
    ball.export(path)


def measure(path: str) -> None:
    started = time.process_time()
    tables = {"boundary": [{"dirichlet": "exp(x)*cos(y)"}], "query": {"points": [[0.3, 0.2, 0.1]]}}
    problem = mcpde.Problem(domain={"file": path}, **tables)
    posed, kernel = prepare(pose_problem(problem), registry(), problem.solver)
    ready, place = time.process_time() - started, posed.process.frame.to_working(np.array(problem.query.points))
    job, generator, costs = PlainWalks(posed, kernel, place), np.random.default_rng(1), []
    for _ in range(3):
        started = time.process_time()
        tally = job.run(0, WALKS, generator)
        costs.append((time.process_time() - started) / WALKS)
    assert abs(tally.mean[0] - np.exp(0.3) * np.cos(0.2)) < 4.5 * tally.stderr[0]
    triangles, memory = len(posed.process.absorbs), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    each = min(costs) * 1e6
    print(f"| {triangles:,} | {ready:.1f} | {memory:,.0f} | {each:.1f} | {each / np.log2(triangles):.2f} |", flush=True)


def main() -> None:
    print("| triangles | set-up, s | memory, MB | a walk, µs | over log₂ of the triangles |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for subdivisions in range(3, 9):
            path = Path(folder, "part.stl")
            subprocess.run([sys.executable, __file__, path, str(subdivisions)], check=True)
            subprocess.run([sys.executable, __file__, path], check=True)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        write_part(Path(sys.argv[1]), int(sys.argv[2]))
    elif len(sys.argv) == 2:
        measure(sys.argv[1])
    else:
        main()
