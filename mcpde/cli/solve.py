"""`mcpde solve`"""

from pathlib import Path
from typing import Annotated

import typer

from mcpde.api import run_problem
from mcpde.cli import options
from mcpde.cli.delivery import Delivery
from mcpde.cli.terminal import watching


def solve(
    problem: Annotated[Path, typer.Argument(help="A problem file.")],
    samples: options.Samples = None,
    rtol: options.Rtol = None,
    atol: options.Atol = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    max_seconds: options.MaxSeconds = None,
    kernel: Annotated[str | None, typer.Option(help="One from `mcpde plugins`; by default auto.")] = None,
    sampling: Annotated[str | None, typer.Option(help="auto, independent, balanced, guided or splitting.")] = None,
    format: options.FormatFlag = options.Format.table,
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """Solve a PDE, or estimate a probability or an expectation, at the query's points."""
    delivery = Delivery(format, output, plot)
    flags = {"samples": options.sample_count(samples), "rtol": rtol, "atol": atol, "seed": seed, "threads": threads}
    flags |= {"max_seconds": max_seconds}
    with watching() as observer:
        result = run_problem(problem, {**flags, "kernel": kernel, "sampling": sampling}, observer)
    delivery.deliver(result)
