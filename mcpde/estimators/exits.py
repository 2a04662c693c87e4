"""Raw exits: when and where each walk ends."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, McpdeError
from mcpde.estimators.feynman_kac import held_by
from mcpde.estimators.plain import MAX_ROUNDS, PlainWalks
from mcpde.plugin.guards import take_step
from mcpde.plugin.kernel import Kernel, Walkers
from mcpde.problem.posed import Posed
from mcpde.problem.sharp import sharpness_of
from mcpde.problem.starts import place_starts, query_points
from mcpde.runtime.chunks import check_cancelled
from mcpde.runtime.draws import DrawTally, Kept
from mcpde.runtime.runner import Runner
from mcpde.runtime.stopping import Goal
from mcpde.runtime.tally import Tally

MOST_NUMBERS = 2**28
NEGLIGIBLE = 2.0**-20  # a lighter walk plays roulette


@dataclass(frozen=True, eq=False)
class Exits:
    """One row for each walk, in the user's units: all walks from the query's first point, then from its second.

    The mean of ``weight * g(place, time)`` over a point's rows estimates what the query ``expect = g`` does.

    Attributes
    ----------
    time : ndarray, shape (rows,)
        When the walk ended.
    place : ndarray, shape (rows, d)
        Where it ended.
    weight : ndarray, shape (rows,)
        It is 1, unless there are absorption, Robin walls or importance sampling. Then weight every average by it.
    absorbed : ndarray of bool, shape (rows,)
        Whether the walk ended on a wall, rather than at the query's time.
    piece : ndarray of int, shape (rows,)
        The row of `pieces` on which it ended, or -1.
    entry : ndarray of int, shape (rows,)
        The index of that piece's ``[[boundary]]`` entry, from 0; or -1.
    name : ndarray of str, shape (rows,)
        That entry's name, or "".
    start : ndarray of int, shape (rows,)
        The row of `points` from which the walk started.
    points : ndarray, shape (points, d)
        The query's points.
    pieces : ndarray, shape (pieces, 2, d)
        The flat pieces of the boundary: the two ends of an edge, or opposite corners of a face.
    exact, method, seed, warnings
        As for `Result`.

    Examples
    --------
    Of the walks from x = 0.2 in the unit interval, one in five ends at its right end.

    >>> import mcpde
    >>> ends = [{"name": "right", "where": "x == 1", "kind": "absorbing"}, {"kind": "absorbing"}]
    >>> walks = mcpde.exits(mcpde.Problem(domain={"box": [[0, 1]]}, boundary=ends, query={"points": [[0.2]]}), seed=1)
    >>> print(len(walks), (walks.name == "right").mean().round(1))
    10000 0.2
    """

    time: Floats
    place: Floats
    piece: Ints
    entry: Ints
    name: Any
    weight: Floats
    start: Ints
    points: Floats
    pieces: Floats = field(repr=False)
    exact: bool
    method: str
    seed: int
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.time)

    @property
    def absorbed(self) -> Bools:
        """Whether each walk ended on a wall."""
        return self.piece >= 0


class _Ends:
    """A walk loses weight on Robin walls before it ends. One of those events stands for all, in proportion to mass."""

    def __init__(self, place: Floats) -> None:
        self.place, self.piece = place.copy(), np.full(len(place), -1)
        self.clock, self.weight = np.zeros(len(place)), np.zeros(len(place))

    def offer(self, owner: Ints, mass: Floats, where: Any, generator: np.random.Generator) -> None:
        total = np.abs(self.weight[owner]) + np.abs(mass)
        rows = np.flatnonzero((generator.random(len(owner)) * total < np.abs(mass)) | (total == 0))
        self.weight[owner] = np.copysign(total, self.weight[owner])
        taken = owner[rows]
        self.place[taken], self.clock[taken] = where.place[rows], where.clock[rows]
        self.piece[taken] = np.where(total[rows] > 0, where.piece[rows], -1)
        self.weight[taken] = np.copysign(total[rows], mass[rows])


class ExitWalks(PlainWalks):
    quantity, method = "exits", "walks to their ends"

    def run(self, task: int, count: int, generator: np.random.Generator) -> Tally:
        place, clock = self.starts[task : task + 1].repeat(count, axis=0), np.zeros(count)
        ends, owner, weight, held = _Ends(place), np.arange(count), np.ones(count), None
        for _ in range(MAX_ROUNDS):
            check_cancelled()
            walkers = Walkers(place, clock, self.formula.deadlines(clock, generator, held))
            moves = take_step(self.kernel, walkers, generator)
            gain, factor, alive = self.formula.settle(walkers, replace(moves, flux=None))
            if moves.flux is not None:
                ends.offer(owner, weight * self.formula.earned(moves.flux, clock, on_wall=True), moves.flux, generator)
            ends.offer(owner, weight * gain, moves, generator)
            weight = weight if factor is None else weight * factor
            alive &= generator.random(len(alive)) * NEGLIGIBLE < np.abs(weight)
            if not alive.any():
                tally = DrawTally(**vars(Tally.of(ends.weight)), room=MOST_NUMBERS)
                tally.parts.append(Kept(vars(ends), np.empty((0, count))))
                return tally
            assert moves.clock is not None
            place, clock, owner, held = moves.place[alive], moves.clock[alive], owner[alive], held_by(walkers, alive)
            weight = np.copysign(np.maximum(np.abs(weight[alive]), NEGLIGIBLE), weight[alive])
        raise McpdeError(f"a walk has not ended after {MAX_ROUNDS:,} moves; add time to [query]")


def walk_to_exits(posed: Posed, kernel: Kernel, runner: Runner) -> Exits:
    process, count = posed.process, runner.settings.samples or 0
    starts = place_starts(query_points(posed.problem, process.dimension), process)
    if count * len(starts.piece) * (process.dimension + 6) > MOST_NUMBERS:
        raise InputError(f"samples: the exits would hold over {MOST_NUMBERS:,} numbers; draw them with several seeds")
    warnings = (*posed.region.warnings, *sharpness_of(posed).warnings)
    if not kernel.exact:
        warnings += (
            f"the kernel {kernel.name!r} is not exact, and raw exits have no bias control; compare them with those "
            f'from options={{"coarseness": {kernel.coarseness / 2:g}}}',
        )

    goal = Goal(rtol=0.0, atol=0.0, samples=count, seconds=None, accuracy_given=False, seconds_given=False)
    tasks = iter(runner.run(ExitWalks(posed, kernel, starts.place[starts.piece < 0]), goal).tasks)
    if runner.interrupted:
        raise KeyboardInterrupt
    parts = []
    for place, piece in zip(starts.place, starts.piece, strict=True):
        tally = next(tasks).tally if piece < 0 else None
        at_once = {"place": place[None], "piece": piece, "clock": 0.0, "weight": 1.0}
        kept = tally.kept().state if isinstance(tally, DrawTally) else None
        parts.append(kept or {key: np.repeat(value, count, axis=0) for key, value in at_once.items()})
    ends: dict[str, Any] = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    space, horizon = process.space, posed.problem.query.time
    entry = np.r_[space.condition, -1][ends["piece"]]
    return Exits(
        np.where(ends["clock"] < process.horizon, ends["clock"] * process.frame.duration_unit, horizon or 0.0),
        process.frame.to_user(ends["place"]),
        ends["piece"],
        entry,
        np.array([*(wall.name or "" for wall in process.walls), ""], object)[entry],
        ends["weight"],
        np.arange(len(parts)).repeat(count),
        starts.points,
        process.frame.to_user(space.corners),
        kernel.exact,
        kernel.name,
        runner.seed,
        warnings,
    )
