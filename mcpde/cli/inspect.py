"""`mcpde inspect`"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from mcpde.api import pose_problem, registry
from mcpde.cli import options
from mcpde.cli.delivery import check_picture, writing
from mcpde.cli.terminal import announce_compiling, tell
from mcpde.compiled import watch_compiling
from mcpde.errors import InputError
from mcpde.file_guard import note_input
from mcpde.geometry.readers import ReadOptions, read_region
from mcpde.plugin.guards import refusal_of
from mcpde.problem.layouts import material_key
from mcpde.problem.posed import Posed
from mcpde.problem.spec import load
from mcpde.problem.statement import named_files, plain
from mcpde.storage.sketch import describe_entry
from mcpde.storage.text import aligned, csv_line, to_json

LONGEST_LINE = 100


def inspect(
    file: Annotated[Path, typer.Argument(help="A geometry file, or a problem file (.toml).")],
    format: options.FormatFlag = options.Format.table,
    plot: options.Plot = None,
    plugin: options.Plugin = None,
) -> None:
    """Describe a geometry, or a problem and how it would be solved. The picture shows labels, or walls and tiles."""
    if plot:
        check_picture(plot)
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
                from mcpde.plots.canvas import picture
                from mcpde.plots.domain import draw_region

                with writing(), picture(plot) as axis:
                    draw_region(axis, region)
    facts = region.facts() | facts
    if format == options.Format.json:
        print(to_json(facts | {"notes": region.notes, "warnings": region.warnings}))
    elif format == options.Format.table:
        print(aligned([row for key, value in facts.items() for row in _table_rows(key, value)]))
    else:
        print("\n".join(csv_line([key, _text(value)]) for key, value in facts.items()))
    for kind, messages in (("note", region.notes), ("warning", (*registry().warnings, *region.warnings))):
        for message in messages:
            tell(kind, message)


def _table_rows(key: str, value: Any) -> list[list[str]]:
    """A list of phrases that is too long for one line has a line for each."""
    if len(text := _text(value)) <= LONGEST_LINE or not isinstance(value, list) or " " not in _text(value[0]):
        return [[key, text]]
    return [["" if number else key, _text(item)] for number, item in enumerate(value)]


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ("; " if any(isinstance(item, str) for item in value) else ", ").join(map(_text, value)) or "none"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _plan_facts(posed: Posed) -> dict[str, Any]:
    from mcpde.planning.explain import explain

    try:
        return explain(posed, registry(), posed.problem.solver)._asdict()
    except InputError as error:  # the rest of the description is what helps to mend it
        return {"kernel": None, "estimator": None, "refusal": str(error)}


def _problem_facts(posed: Posed, plot: Path | None) -> dict[str, Any]:
    process, space = posed.process, posed.process.space
    pieces = np.bincount(space.condition)[: len(posed.problem.boundary)]
    facts: dict[str, Any] = {
        "boundary": [
            f"{describe_entry(e)} ({n} piece(s))" for e, n in zip(posed.problem.boundary, pieces, strict=True)
        ],
        "kernels": [kernel.name for kernel in registry().all("kernel") if refusal_of(kernel, process) is None],
    }
    if layout := process.layout:
        names = [*(material_key(posed.problem, n) for n in range(len(posed.problem.material))), "[equation]"]
        measure = {1: "length", 2: "area"}.get(process.dimension, "volume")
        sizes = zip(names, layout.volumes * process.frame.volume_unit, strict=True)
        facts["materials"] = [f"{name}: {measure} {size:.10g}" for name, size in sizes if size]
    facts |= _plan_facts(posed)
    from mcpde.tiling import shapes

    cover = shapes.cover_to_show(process)
    if cover:
        facts |= {"tiles": len(cover.tiles), "corner_tiles": int(np.count_nonzero(cover.corners.radius))}
    if plot:
        from mcpde.plots.canvas import picture
        from mcpde.plots.domain import draw_conditions, draw_tiles

        with writing(), picture(plot) as axis:
            draw_conditions(axis, posed)
            if cover:
                draw_tiles(
                    axis, *(list(process.frame.to_user(draw(cover))) for draw in (shapes.rectangles, shapes.sectors))
                )
    return facts
