"""`mcpde solve`"""

from pathlib import Path
from typing import Annotated

import typer

from mcpde.api import run_problem
from mcpde.cli import options
from mcpde.cli.delivery import Delivery
from mcpde.cli.terminal import watching
from mcpde.problem.spec import load


def solve(
    problem: Annotated[Path, typer.Argument(help="A problem file.")],
    samples: options.Samples = None,
    rtol: options.Rtol = None,
    atol: options.Atol = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    max_seconds: options.MaxSeconds = None,
    kernel: Annotated[str | None, typer.Option(help="One from `mcpde plugins`; by default auto.")] = None,
    sampling: Annotated[
        str | None, typer.Option(help="auto, independent, balanced, guided, splitting, or a plugin's estimator.")
    ] = None,
    format: options.FormatFlag = options.Format.table,
    output: options.Output = None,
    plot: options.Plot = None,
    show: options.Show = None,
    checkpoint: options.Checkpoint = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugin = None,
) -> None:
    """Solve a PDE, or estimate a probability or an expectation, at the query's points or on its grid."""
    delivery, stated = Delivery(format, output, plot, options.pictures(show)), load(problem)
    flags = {"samples": options.sample_count(samples), "rtol": rtol, "atol": atol, "seed": seed, "threads": threads}
    flags |= {"max_seconds": max_seconds}
    named = {"kernel": kernel, "sampling": sampling, "checkpoint": checkpoint, "scheduler": scheduler}
    with watching() as observer:
        result = run_problem(stated, {**flags, **named}, observer)
    delivery.deliver(result)
