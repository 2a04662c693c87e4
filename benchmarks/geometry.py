"""CPU time and memory to read and to tile a wavy outline with a hole, as its vertices grow in number.

    python benchmarks/geometry.py [FORMAT ...]

Each measurement has a process of its own, warmed up on a small file. Memory is the growth of its peak.
"""

import json
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import shapely

import mcpde
from mcpde.api import pose_problem
from mcpde.geometry.readers import BUILT_IN_READERS, ReadOptions, read_region
from mcpde.tiling.cover import build_cover

SIZES = (50_000, 500_000)
FORMATS = ("csv", "json", "wkt", "shp", "svg", "dxf", "poly", "msh", "tile")


def rings(count):
    angles = np.linspace(0, 2 * np.pi, count // 2, endpoint=False)
    outer = (1000 + 100 * np.sin(9 * angles) + 5 * np.sin(201 * angles)) * np.exp(1j * angles)
    return [np.c_[ring.real, ring.imag] for ring in (outer, outer / 2)]


def write(path, count):
    outer, inner = both = rings(count)
    polygon, half = shapely.Polygon(outer, [inner]), count // 2
    rows = [[f"{x!r} {y!r}" for x, y in ring.tolist()] for ring in both]
    nodes = [f"{at + 1} {row}" for at, row in enumerate(rows[0] + rows[1])]
    sides = [(at + 1, (at + 1) % half + 1) for at in range(half)]
    match path.suffix:
        case ".csv":
            lines = [*rows[0], "NaN NaN", *rows[1]]
        case ".json":
            lines = [json.dumps(shapely.geometry.mapping(polygon))]
        case ".wkt":
            lines = [polygon.wkt]
        case ".svg":
            lines = ['<svg><path fill-rule="evenodd" d="', *(f"M{' '.join(ring)}Z" for ring in rows), '"/></svg>']
        case ".poly":
            segments = [f"0 {a + shift} {b + shift} {1 + shift}" for shift in (0, half) for a, b in sides]
            lines = [f"{count} 2 0 0", *nodes, f"{count} 1", *segments, "1", "1 0 0"]
        case ".msh":
            lines = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes", str(count), *(f"{node} 0" for node in nodes)]
            cells = [f"{a} 3 2 1 1 {a} {b} {b + half} {a + half}" for a, b in sides]
            lines += ["$EndNodes\n$Elements", str(half), *cells, "$EndElements"]
        case ".dxf":
            lines = ["0\nSECTION\n2\nHEADER\n9\n$ACADVER\n1\nAC1027\n0\nENDSEC\n0\nSECTION\n2\nENTITIES"]
            for layer, ring in enumerate(both):
                lines.append(f"0\nLWPOLYLINE\n100\nAcDbEntity\n8\n{layer}\n100\nAcDbPolyline\n90\n{half}\n70\n1")
                lines += [f"10\n{x!r}\n20\n{y!r}" for x, y in ring.tolist()]
            lines.append("0\nENDSEC\n0\nEOF")
        case ".shp":
            import shapefile

            with path.open("wb") as stream, shapefile.Writer(shp=stream) as writer:
                writer.poly([outer[::-1].tolist(), inner.tolist()])
            return
    path.write_text("\n".join(lines) + "\n")


def work(path, tile):
    if not tile:
        return len(read_region(path, ReadOptions(), BUILT_IN_READERS).edges)
    problem = mcpde.Problem(domain={"file": path}, boundary=[{"dirichlet": 0}], query={"points": [[750, 0]]})
    process = pose_problem(problem).process
    build_cover(process.space, process.absorbs, prefer_sectors=False)
    return len(process.space.edges)


def measure(small, path, tile):
    work(small, tile)
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    edges = work(path, tile)
    return edges, time.process_time() - started, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def apart(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(function, arguments)


if __name__ == "__main__":
    print(f"| format | s at {SIZES[0]:,} | s at {SIZES[1]:,} | ratio | MB at {SIZES[0]:,} | MB at {SIZES[1]:,} |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or FORMATS:
            paths = [Path(folder, f"{count}.{'wkt' if name == 'tile' else name}") for count in (200, *SIZES)]
            for path in paths:
                apart(write, path, int(path.stem))
            edges, seconds, memory = zip(*(apart(measure, paths[0], p, name == "tile") for p in paths[1:]), strict=True)
            assert np.allclose(edges, SIZES, rtol=1e-3)
            print(
                f"| {'wkt, read and tiled' if name == 'tile' else name} | {seconds[0]:.2f} | {seconds[1]:.2f} "
                f"| {seconds[1] / seconds[0]:.1f} | {memory[0]:.0f} | {memory[1]:.0f} |",
                flush=True,
            )
