"""Draws the pictures of the documentation, onto axes of its own.

python examples/field_pictures.py         a quick, coarse version, into the current folder
python examples/field_pictures.py --docs  the real ones, into docs/images
"""

import sys
from pathlib import Path

import shapely
from matplotlib.figure import Figure

import mcpde

folder, size, samples = (Path("docs/images"), 200, 320) if "--docs" in sys.argv else (Path(), 24, 32)


def save(name, inches, *panels):
    figure = Figure(inches, layout="compressed")
    for axis, (result, show) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        result.plot(show, axis)
    figure.savefig(folder / name, dpi=90, bbox_inches="tight")


plate = shapely.box(0, 0, 2, 2) - shapely.box(1, 1, 2, 2) - shapely.Point(0.55, 0.6).buffer(0.2, 8)
walls = [
    {"where": "x == 2", "name": "hot", "dirichlet": 100},
    {"where": "y == 2", "name": "cold", "dirichlet": 20},
    {"where": "(x - 0.55)^2 + (y - 0.6)^2 < 0.3^2", "name": "pipe", "dirichlet": 40},
    {"neumann": 0},
]
field = mcpde.solve(mcpde.Problem(domain=plate, boundary=walls, query={"grid": [size, size]}), samples=samples, seed=1)
save("field.png", (10, 4), (field, "value"), (field, "error"))

points = mcpde.solve(mcpde.Problem(domain=plate, boundary=walls, query={"points": [[1.1, 0.8]]}), rtol=1e-4, seed=3)
save("walks.png", (11, 4), (points, "walks"), (points, "exit-times"))
save("convergence.png", (5, 3.6), (points, "convergence"))

corridor = shapely.union_all([shapely.box(0, 0, 3, 1), shapely.box(2, 0, 3, 3), shapely.box(2, 2, 4, 3)])
ends = [{"where": "x == 0", "name": "door", "kind": "absorbing"}, {"kind": "absorbing"}]
query = {"grid": [size, 3 * size // 4], "hit": "door"}
chance = mcpde.solve(mcpde.Problem(domain=corridor, boundary=ends, query=query), samples=samples, seed=1)
save("probability.png", (6.5, 4), (chance, "value"))
