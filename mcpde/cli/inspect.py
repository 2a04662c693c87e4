"""`mcpde inspect`"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from mcpde.api import pose_problem, registry
from mcpde.cli import options
from mcpde.cli.delivery import writing
from mcpde.cli.terminal import announce_compiling, tell
from mcpde.compiled import watch_compiling
from mcpde.file_guard import note_input
from mcpde.geometry.boxes import BoxUnion
from mcpde.geometry.readers import ReadOptions, read_region
from mcpde.geometry.region import Region
from mcpde.output.canvas import check_picture_path, picture
from mcpde.output.domain_plot import draw_conditions, draw_region, draw_tiles
from mcpde.output.sketch import describe_entry
from mcpde.output.tables import aligned, csv_line, to_json
from mcpde.plugin.guards import refusal_of
from mcpde.problem.outline import Outline
from mcpde.problem.posed import Posed
from mcpde.problem.spec import load
from mcpde.problem.statement import named_files, plain
from mcpde.tiling import shapes
from mcpde.tiling.cover import build_cover


def inspect(
    file: Annotated[Path, typer.Argument(help="A geometry file, or a problem file (.toml).")],
    format: options.FormatFlag = options.Format.table,
    plot: options.Plot = None,
    plugin: options.Plugin = None,
) -> None:
    """Describe a geometry or a problem. The picture shows labels, or boundary conditions and tiles."""
    if plot:
        check_picture_path(plot)
    with watch_compiling(announce_compiling):
        if file.suffix.lower() == ".toml":
            problem = load(file)
            for named in named_files(plain(problem), file.parent):  # such as its points, which are not read here
                note_input(named)
            posed = pose_problem(problem)
            region, facts = posed.region, _problem_facts(posed, plot)
        else:
            region, facts = read_region(file, ReadOptions.model_validate({}), registry().all("reader")), {}
            if plot:
                with writing(), picture(plot) as axis:
                    draw_region(axis, region)
    facts = _region_facts(region) | facts
    rows = [[key, _text(value)] for key, value in facts.items()]
    if format == options.Format.json:
        print(to_json(facts | {"notes": region.notes, "warnings": region.warnings}))
    else:
        print(aligned(rows) if format == options.Format.table else "\n".join(map(csv_line, rows)))
    for kind, messages in (("note", region.notes), ("warning", (*registry().warnings, *region.warnings))):
        for message in messages:
            tell(kind, message)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ("; " if any(isinstance(item, str) for item in value) else ", ").join(map(_text, value)) or "none"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _region_facts(region: Region | BoxUnion) -> dict[str, Any]:
    if isinstance(region, BoxUnion):
        sizes = {"dimension": region.dimension, "volume": region.volume, "parts": region.parts}
        return sizes | {"bounds": region.bounds.ravel().tolist(), "faces": len(region.faces.axis), "labels": []}
    return {
        "area": region.area,
        "parts": region.parts,
        "holes": region.holes,
        "bounds": region.bounds.ravel().tolist(),
        "edges": len(region.edges),
        "labels": list(region.labels),
        "flattening_error": region.flattening_error,
    }


def _problem_facts(posed: Posed, plot: Path | None) -> dict[str, Any]:
    process, space = posed.process, posed.process.space
    pieces = np.bincount(space.condition)
    facts: dict[str, Any] = {
        "boundary": [
            f"{describe_entry(e)} ({n} piece(s))" for e, n in zip(posed.problem.boundary, pieces, strict=True)
        ],
        "kernels": [kernel.name for kernel in registry().all("kernel") if refusal_of(kernel, process) is None],
    }
    cover = build_cover(space, process.absorbs, prefer_sectors=True) if isinstance(space, Outline) else None
    if cover:
        facts |= {"tiles": len(cover.tiles), "corner_tiles": int(np.count_nonzero(cover.corners.radius))}
    if plot:
        with writing(), picture(plot) as axis:
            draw_conditions(axis, posed)
            if cover:
                draw_tiles(
                    axis, *(list(process.frame.to_user(draw(cover))) for draw in (shapes.rectangles, shapes.sectors))
                )
    return facts
