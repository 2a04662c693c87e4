"""The functions that programs call, with their help."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Never

from mcpde.api.installed import installed_writers
from mcpde.api.runs import Observer, replay, run_exits, run_model, run_problem
from mcpde.errors import InputError, suggestion
from mcpde.estimators.exits import Exits
from mcpde.planning.exits import EXIT_SETTINGS
from mcpde.problem.settings import Sampling
from mcpde.problem.spec import Problem
from mcpde.result import Result


def solve(
    problem: Problem | str | Path,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    samples: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    kernel: str | None = None,
    options: dict[str, Any] | None = None,
    sampling: Sampling | str | None = None,
    guide: str | Callable[..., Any] | None = None,
    checkpoint: str | Path | None = None,
    scheduler: Any = None,
    **settings: Never,
) -> Result:
    """Solve a PDE, or estimate a probability or an expectation, at the query's points or on its grid.

    A setting that is left out comes from the problem's ``[solver]`` table. With no accuracy and no number of samples,
    the run stops at a relative error of 0.001 (0.01 for a rare event), or after 10 seconds.

    Parameters
    ----------
    problem : Problem, str or Path
        The problem, or the name of a problem file.
    rtol, atol : float, optional
        Stop when each standard error is at most ``max(atol, rtol * abs(value))``. Give `atol` if a value may be 0.
    samples : int, optional
        Take this many walks from each point; with `rtol` or `atol`, at most this many.
    max_seconds : float, optional
        Stop after this long, with a warning if the accuracy was not reached. By default an accuracy has 600 seconds.
    seed : int, optional
        The same seed gives the same bits on any number of threads, unless a time limit ends the run. By default a
        seed is drawn, and the result records it.
    threads : int, optional
        By default, one for each core.
    kernel : str, optional
        What moves the walkers: a name that ``mcpde plugins`` lists. The default, "auto", chooses one for the problem.
    options : dict, optional
        The options of the kernel, and of a plugin's estimator, which ``mcpde plugins NAME`` lists.
    sampling : {"auto", "independent", "balanced", "guided", "splitting"}, optional
        How walks are drawn. "balanced" spreads them evenly, and the last two are for rare events. The name of a
        plugin's estimator is accepted too.
    guide : str or callable, optional
        An expression or a function that is roughly proportional to the answer, to guide walks to a rare event.
    checkpoint : str or Path, optional
        Save the run in this file as it goes, and go on from what the file already holds.
    scheduler : str or distributed.Client, optional
        Run on a Dask cluster: its address, its client, or "local" to start one on this machine.
    **settings
        Any other keyword is refused, with the nearest known name.

    Returns
    -------
    Result
        The estimates and their standard errors. Read its `warnings`, which are neither raised nor logged.

    Raises
    ------
    InputError
        If the problem or a setting is at fault. The message names the key, the cause and the remedy.
    KeyboardInterrupt
        On Ctrl-C. Its attribute ``result`` is the estimate so far, or None if the run was still setting up.

    Examples
    --------
    One side of a square plate is held at 100 degrees, and the others at 0. By symmetry the centre is at 25.

    >>> import mcpde
    >>> plate = mcpde.Problem(
    ...     domain={"box": [[0, 1], [0, 1]]},
    ...     boundary=[{"where": "y == 1", "dirichlet": 100}, {"dirichlet": 0}],
    ...     query={"points": [[0.5, 0.5]]},
    ... )
    >>> [centre] = mcpde.solve(plate, atol=0.1, seed=1).estimates
    >>> round(centre.value), centre.stderr <= 0.1
    (25, True)
    """
    flags = {"rtol": rtol, "atol": atol, "samples": samples, "max_seconds": max_seconds, "seed": seed}
    method = {"kernel": kernel, "options": options, "sampling": sampling, "guide": guide}
    where = {"threads": threads, "checkpoint": checkpoint, "scheduler": scheduler}
    return _finished(lambda: run_problem(problem, {**flags, **method, **where, **settings}, Observer()))


def sample(
    model: Mapping[str, Any] | str | Path,
    *,
    draws: bool = False,
    rtol: float | None = None,
    atol: float | None = None,
    samples: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    method: str | None = None,
    options: dict[str, Any] | None = None,
    checkpoint: str | Path | None = None,
    scheduler: Any = None,
    **settings: Never,
) -> Result:
    """Draw from a model, such as a queue, and estimate the expectations and quantiles of its query.

    Parameters
    ----------
    model : dict, str or Path
        The name of a model file, or its tables ``model``, ``query`` and ``solver`` as a dict.
    draws : bool, default False
        Keep the raw draws, as `Result.draws`.
    rtol, atol, samples, max_seconds : optional
        When to stop, as for `solve`. Here `samples` counts draws.
    seed, threads, checkpoint, scheduler : optional
        As for `solve`.
    method : str, optional
        One of the sampler's methods, which ``mcpde plugins KIND`` lists. By default it is the first.
    options : dict, optional
        The sampler's own options, which the same command lists.
    **settings
        Any other keyword is refused, with the nearest known name.

    Returns
    -------
    Result
        An estimate of each expression's mean, and then those of the quantiles.

    Raises
    ------
    InputError, KeyboardInterrupt
        As for `solve`.

    Examples
    --------
    Brownian motion with drift -1, reflected at 0, has an exponential steady state with mean 0.5.

    >>> import mcpde
    >>> model = {"kind": "rbm", "drift": [-1], "covariance": [[1]], "reflection": [[1]]}
    >>> query = {"time": "stationary", "expect": ["y1"]}
    >>> result = mcpde.sample({"model": model, "query": query}, samples=5000, seed=1, draws=True)
    >>> round(result.estimates[0].value, 1), result.draws["y1"].shape
    (0.5, (5000,))
    """
    flags = {"rtol": rtol, "atol": atol, "samples": samples, "max_seconds": max_seconds, "seed": seed}
    how = {"method": method, "options": options, "threads": threads, "checkpoint": checkpoint, "scheduler": scheduler}
    return _finished(lambda: run_model(model, {**flags, **how, **settings}, Observer(), draws))


def exits(
    problem: Problem | str | Path,
    samples: int = 10_000,
    *,
    seed: int | None = None,
    threads: int | None = None,
    kernel: str | None = None,
    options: dict[str, Any] | None = None,
    scheduler: Any = None,
    **settings: Never,
) -> Exits:
    """Draw when and where independent walks end: on an absorbing wall, or at the query's time if it has one.

    Parameters
    ----------
    problem : Problem, str or Path
        The problem, or the name of a problem file. Its query must give points; its boundary values play no part.
    samples : int, default 10_000
        The number of walks from each point.
    seed, threads, kernel, options, scheduler : optional
        As for `solve`.
    **settings
        Any other keyword is refused, with the nearest known name.

    Returns
    -------
    Exits
        Arrays with one row for each walk.

    Raises
    ------
    InputError
        If the problem or a setting is at fault, or the arrays would hold more than 2**28 numbers.

    Examples
    --------
    Standard Brownian motion from x = 1 leaves the strip 0 < x < 2 after a mean time of 1.

    >>> import mcpde
    >>> strip = mcpde.Problem(
    ...     domain={"box": [[0, 2], [0, 1]]},
    ...     equation={"sigma": 1},
    ...     boundary=[{"where": "x == 0 or x == 2", "kind": "absorbing"}, {"kind": "reflecting"}],
    ...     query={"points": [[1, 0.5]]},
    ... )
    >>> walks = mcpde.exits(strip, samples=10_000, seed=1)
    >>> print(walks.place.shape, walks.time.mean().round(1))
    (10000, 2) 1.0
    """
    for key in sorted(settings):
        raise InputError(f"{key}: it is no setting of exits; {suggestion(key, EXIT_SETTINGS)}")
    flags = {"seed": seed, "threads": threads, "kernel": kernel, "options": options, "scheduler": scheduler}
    return run_exits(problem, {"samples": samples, **flags})


def load_result(path: str | Path) -> Result:
    """Read back a result that `Result.save` or the flag ``-o`` wrote, in this or an earlier release.

    Parameters
    ----------
    path : str or Path
        A .json, .csv, .nc, .vtu or .vtk file. A .csv file needs the .csv.json file that was written beside it.

    Returns
    -------
    Result
        With every digit of the estimates, and the problem and the seed that gave them. Raw draws are not stored.

    Raises
    ------
    InputError
        If the file is missing or damaged, or has the format of a later release.

    Examples
    --------
    >>> import mcpde
    >>> problem = mcpde.Problem(domain={"box": [[0, 1], [0, 1]]}, boundary={"dirichlet": "x"}, query={"grid": [5, 3]})
    >>> mcpde.solve(problem, samples=100, seed=7).save("plate.json")
    >>> stored = mcpde.load_result("plate.json")
    >>> stored.values.shape, stored.seed
    ((3, 5), 7)
    """
    from mcpde.storage.files import read_report

    return Result(**vars(read_report(Path(path))), _replay=functools.partial(replay, None), _writers=installed_writers)


def _finished(run: Callable[[], Result]) -> Result:
    """Ctrl-C stops a program as usual; the exception carries the estimate so far as `result`."""
    try:
        result = run()
    except KeyboardInterrupt as early:
        early.result = None  # type: ignore[attr-defined]
        raise
    if result.interrupted:
        interrupt = KeyboardInterrupt(f"the estimate so far:\n{result}")
        interrupt.result = result  # type: ignore[attr-defined]
        raise interrupt
    return result
