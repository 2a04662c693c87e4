"""`mcpde sample`"""

from pathlib import Path
from typing import Annotated

import typer

from mcpde.api import run_model
from mcpde.cli import options
from mcpde.cli.delivery import Delivery, check_picture, writing
from mcpde.cli.terminal import tell, watching
from mcpde.errors import InputError

_OUTPUT_HELP = "Also write the raw draws (.csv, .npy, .npz) or the result (.json, .nc) to this file."


def sample(
    model: Annotated[Path, typer.Argument(help="A model file.")],
    samples: options.Samples = None,
    rtol: options.Rtol = None,
    atol: options.Atol = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    max_seconds: options.MaxSeconds = None,
    method: Annotated[str | None, typer.Option(help="One of the sampler's; by default its first.")] = None,
    kernel: Annotated[str | None, typer.Option(hidden=True)] = None,
    format: options.FormatFlag = options.Format.table,
    output: Annotated[Path | None, typer.Option("--output", "-o", help=_OUTPUT_HELP)] = None,
    plot: options.Plot = None,
    checkpoint: options.Checkpoint = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugin = None,
) -> None:
    """Draw from a model, and estimate the query's expectations and quantiles."""
    from mcpde.atomic import check_writable
    from mcpde.storage.draws import DRAW_SUFFIXES, write_draws

    draws = output if output and output.suffix.lower() not in (".json", ".nc") else None
    if draws:
        if draws.suffix.lower() not in DRAW_SUFFIXES:
            raise InputError(f"{draws}: the name must end in {', '.join(DRAW_SUFFIXES)} for draws, or in .json or .nc")
        check_writable(draws)
    if plot:
        check_picture(plot)
    delivery = Delivery(format, None if draws else output, None)
    flags = {"samples": options.sample_count(samples), "rtol": rtol, "atol": atol, "seed": seed, "threads": threads}
    flags |= {"max_seconds": max_seconds}
    named = {"method": method, "kernel": kernel, "checkpoint": checkpoint, "scheduler": scheduler}
    with watching() as observer:
        result = run_model(model, {**flags, **named}, observer, bool(draws), bool(plot))
    try:
        delivery.deliver(result)
    finally:  # an interrupted run leaves its draws so far
        if result._sampled and result.estimates[0].samples:
            with writing():
                if draws:
                    write_draws(draws, result._sampled)
                if plot:
                    from mcpde.plots.draws import plot_sampled

                    plot_sampled(plot, result._sampled, result.estimates)
        elif draws or plot:
            tell("warning", "there are no draws, so no file of them and no picture was written")
