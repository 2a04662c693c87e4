"""What stands between mcpde and a user's kernel or estimator: what breaks the protocol stops the run, by name."""

from dataclasses import replace
from typing import Any

import numpy as np

from mcpde.arrays import Bools, Floats
from mcpde.errors import McpdeError, described, format_point
from mcpde.plugin.kernel import Kernel, Moves, Probes, Walkers
from mcpde.plugin.registry import is_built_in
from mcpde.problem.process import Process

LOCATED = 64  # walkers of a batch that are tested for being inside; the rest are tested against the bounds
STILL = 1e-14  # a move shorter than this is rounding
PATIENCE = 1000  # steps in which no walker moves
SLACK = 1e-9


class KernelFault(McpdeError):
    """A kernel broke the protocol."""


class _Breach(Exception):
    """What the kernel did, and the remedy."""


def refusal_of(kind: type[Kernel], process: Process) -> str | None:
    """Every kernel is asked about every problem, so one that fails to answer must not stop the others."""
    try:
        reason = kind.refusal(process)
    except Exception as error:
        if is_built_in(kind):
            raise
        return f"its refusal failed with {described(error)}"
    if reason is None and (hidden := process.space.hidden_from_plugins) and not _has_built_in_steps(kind):
        return f"a plugin's kernel cannot see {hidden}"
    return reason


def _has_built_in_steps(kind: type[Kernel]) -> bool:
    return any(is_built_in(base) for base in kind.__mro__ if issubclass(base, Kernel) and base is not Kernel)


def take_step(kernel: Kernel, walkers: Walkers, generator: np.random.Generator) -> Moves:
    """The estimators' one way to call `step`. The built-in kernels meet the guards in the conformance kit instead."""
    if is_built_in(type(kernel)):
        return kernel.step(walkers, generator)
    return guarded_step(kernel, walkers, generator, LOCATED)


def guarded_step(kernel: Kernel, walkers: Walkers, generator: np.random.Generator, located: int) -> Moves:
    try:
        moves = _checked(_attempt(kernel, walkers, generator), walkers, kernel, located)
        if _is_stalled(kernel, walkers, moves):
            # A kernel may pause by chance. The trials have a stream of their own, and leave the run as it is.
            trials = np.random.default_rng(0)
            attempts = (_attempt(kernel, _led_anew(walkers, trials), trials) for _ in range(PATIENCE))
            tried = (_checked(attempt, walkers, kernel, 1) for attempt in attempts)
            if all(_is_stalled(kernel, walkers, trial) for trial in tried):
                raise _Breach(
                    f"it never moves the walker at {_point(kernel.process, walkers.place[0])}; "
                    "move each walker, or end its walk by giving the piece that absorbs it"
                )
    except _Breach as breach:
        raise KernelFault(f"the kernel {kernel.name!r} is at fault: {breach}") from breach.__cause__
    return moves


def checked_samples(estimator: str, given: Any, count: int) -> Floats:
    try:
        return _numbers("draw", given, (count,))
    except _Breach as breach:
        raise McpdeError(f"the estimator {estimator!r} is at fault: {breach}") from None


def _attempt(kernel: Kernel, walkers: Walkers, generator: np.random.Generator) -> Any:
    """The kernel gets copies, so that it does no harm by writing into them."""
    copies: Any = {name: value.copy() for name, value in vars(walkers).items() if isinstance(value, np.ndarray)}
    try:
        return kernel.step(replace(walkers, **copies), generator)
    except McpdeError:
        raise
    except Exception as error:
        raise _Breach(f"its step raised {described(error)}") from error


def _led_anew(walkers: Walkers, generator: np.random.Generator) -> Walkers:
    """A lead may settle a step's outcome, as when it sends a walker back to the wall that it stands on."""
    lead, time_lead = (None if old is None else generator.random(len(old)) for old in (walkers.lead, walkers.time_lead))
    return replace(walkers, lead=lead, time_lead=time_lead)


def _is_stalled(kernel: Kernel, walkers: Walkers, moves: Moves) -> bool:
    if kernel.own_process and moves.clock is not None and walkers.deadline is not None:  # it may wait for a jump
        return _is_still(walkers, moves) and not (moves.clock > walkers.clock).any()
    return _is_still(walkers, moves)


def _is_still(walkers: Walkers, moves: Moves) -> bool:
    if not len(moves.piece) or moves.piece.max() >= 0 or np.abs(moves.place - walkers.place).max() > STILL:
        return False
    return walkers.deadline is None or bool((walkers.deadline - walkers.clock > SLACK**2).any())


def _checked(moves: Any, walkers: Walkers, kernel: Kernel, located: int) -> Moves:
    if not isinstance(moves, Moves):
        raise _Breach(f"its step returned a {type(moves).__name__}; return Moves(place, piece)")
    count, process, features = len(walkers.place), kernel.process, kernel.process.features
    for feature, name in (("time", "clock"), ("source", "source"), ("flux", "flux"), ("robin", "weight")):
        if feature in features and getattr(moves, name) is None:
            raise _Breach(f"it supports {feature!r}, but its moves have no {name}; give Moves.{name}")
    place = _numbers("place", moves.place, walkers.place.shape)
    piece = _pieces("piece", moves.piece, count, process)
    for row in _first((piece >= 0) & ~process.absorbs[piece]):
        raise _Breach(f"it ended a walk on piece {piece[row]}, which does not absorb; see process.absorbs")
    _check_inside("a walker", place[piece < 0] if kernel.own_process else place, process, located)
    clock = None if moves.clock is None else _numbers("clock", moves.clock, (count,))
    if clock is not None:
        if (clock < walkers.clock).any():
            raise _Breach("it turned a walker's clock back; add the time spent to walkers.clock")
        if walkers.deadline is not None and (clock > walkers.deadline).any():
            raise _Breach("it ran past a walker's deadline; stop there, with the clock at exactly walkers.deadline")
    weight = None if moves.weight is None else _numbers("weight", moves.weight, (count,))
    source, flux = (
        _checked_probes(name, getattr(moves, name), walkers, process, located) for name in ("source", "flux")
    )
    return Moves(place, piece, clock, weight, source, flux)


def _checked_probes(name: str, probes: Any, walkers: Walkers, process: Process, located: int) -> Probes | None:
    if probes is None:
        return None
    if not isinstance(probes, Probes):
        raise _Breach(f"its {name} is a {type(probes).__name__}; give Probes(place, clock, weight)")
    weight = _numbers(f"{name}.weight", probes.weight, walkers.clock.shape)
    if name == "source" and process.uniform_source:
        return replace(probes, weight=weight)
    read = weight != 0
    place = _numbers(f"{name}.place", probes.place, walkers.place.shape, read)
    clock = _numbers(f"{name}.clock", probes.clock, walkers.clock.shape, read)
    _check_inside(f"a probe of the {name}", place[read], process, located)
    if name == "source":
        return Probes(place, clock, weight)
    piece = _pieces("flux.piece", probes.piece, len(weight), process)
    if (piece[read] < 0).any():
        raise _Breach("a probe of the flux has a weight but no piece; give the piece of the wall")
    return Probes(place, clock, weight, piece)


def _array(name: str, given: Any, shape: tuple[int, ...], kinds: str, what: str) -> Any:
    if not isinstance(given, np.ndarray) or given.dtype.kind not in kinds:
        found = f"an array of {given.dtype}" if isinstance(given, np.ndarray) else f"a {type(given).__name__}"
        raise _Breach(f"its {name} is {found}; give an array of {what} of shape {shape}")
    if given.shape != shape:
        raise _Breach(f"its {name} has the shape {given.shape}, not {shape}; give a row for each walker or sample")
    return given


def _numbers(name: str, given: Any, shape: tuple[int, ...], read: Bools | None = None) -> Floats:
    values = _array(name, given, shape, "fiu", "numbers").astype(float, copy=False)
    if not np.isfinite(used := values if read is None else values[read]).all():
        found = "NaN" if np.isnan(used).any() else "infinity"
        raise _Breach(f"its {name} holds {found}; look for a division by 0, or the root or logarithm of a negative")
    return values


def _pieces(name: str, given: Any, count: int, process: Process) -> Any:
    piece, pieces = _array(name, given, (count,), "iu", "integers").astype(np.int64), len(process.absorbs)
    for row in _first((piece < -1) | (piece >= pieces)):
        raise _Breach(f"its {name} holds {piece[row]}; give -1, or a piece from 0 to {pieces - 1}")
    return piece


def _check_inside(what: str, place: Floats, process: Process, located: int) -> None:
    space = process.space
    beyond = [
        place[row]
        for column, low, high in zip(place.T, *space.bounds, strict=True)
        for row in _first((column < low - SLACK) | (column > high + SLACK))
    ]
    some = np.array(beyond) if beyond else place[:: max(len(place) // located, 1)]
    for row in _first(~space.contains(some)):
        raise _Breach(
            f"it put {what} outside the domain, at {_point(process, some[row])}; "
            "keep walkers inside, and put those that are absorbed on the boundary, or beyond it if own_process = True"
        )


def _first(faulty: Bools) -> list[int]:
    return [int(faulty.argmax())] if faulty.any() else []


def _point(process: Process, place: Floats) -> str:
    return format_point(process.frame.to_user(place))
