"""The cost of one row of a capacitance matrix as the layout grows: `python benchmarks/layouts.py [SHAPES ...]`.

Each layout repeats one cell of ten wires on two layers, over a ground plane. The row is that of a wire in the middle.
Each size runs in a process of its own, on one thread. Times are CPU times.
"""

import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gdstk

import mcpde

PITCH, SAMPLES = 6.0, 1_000_000
INF = math.inf


def write_layout(path: Path, shapes: int) -> int:
    library = gdstk.Library()
    tile, top = library.new_cell("tile"), library.new_cell("top")
    for track in range(5):
        tile.add(gdstk.rectangle((track + 0.5, 0.25), (track + 1, 5.5), layer=1))
        tile.add(gdstk.rectangle((0.25, track + 0.5), (5.5, track + 1), layer=2))
    side = round((shapes / 10) ** 0.5)
    top.add(gdstk.Reference(tile, columns=side, rows=side, spacing=(PITCH, PITCH)))
    middle = side // 2 * PITCH
    top.add(gdstk.Label("victim", (middle + 2.75, middle + 3), layer=1))
    top.add(gdstk.Label("neighbour", (middle + 3.75, middle + 3), layer=1))
    library.write_gds(path)
    return 10 * side * side


def measure(shapes: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        count = write_layout(path := Path(folder, "chip.gds"), shapes)
        problem = mcpde.Problem(
            domain={"box": [[-INF, INF], [-INF, INF], [0, INF]], "unit": "um"},
            material={"box": [[-INF, INF], [-INF, INF], [0, 2.5]], "permittivity": 3.9},
            body=[{"file": path, "layers": [layer], "extrude": [z, z + 0.4]} for layer, z in (("1", 0.6), ("2", 1.5))],
            query={"capacitance": ["victim", "neighbour"], "rows": "victim"},
        )
        started, clock = time.process_time(), time.perf_counter()
        result = mcpde.solve(problem, samples=SAMPLES, seed=1, threads=1)
        busy = (time.process_time() - started) / (time.perf_counter() - clock)
    value, error = result.values[0], result.stderrs[0]
    row = result.seconds["sampling"] * busy * (error / value / 2e-3) ** 2
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{count:>9,} {result.seconds['setup'] * busy:>9.2f} {row:>14.2f} {memory:>9.0f} {value * 1e15:>9.4f}")


if __name__ == "__main__":
    if len(sys.argv) == 2:
        measure(int(sys.argv[1]))
    else:
        print("   shapes  set-up s  row to 0.2%, s   peak MB        fF", flush=True)
        for size in sys.argv[1:] or ["100", "1000", "10000", "100000"]:
            subprocess.run([sys.executable, __file__, size], check=True)
