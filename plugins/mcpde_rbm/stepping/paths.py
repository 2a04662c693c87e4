"""Paths that take their steps together."""

from typing import NamedTuple

import numpy as np

from mcpde.plugin import Floats, Ints
from mcpde.plugin_lanes import WIDTH, aligned_zeros, check_cancelled
from mcpde_rbm.sparse import SparseRBM
from mcpde_rbm.stepping.filling import own_times
from mcpde_rbm.stepping.steps import FINE, YOUNG, Room, Stepper, take_pairs

WORK_IN_A_CALL = 2**22  # steps times stations times paths


class Motion(NamedTuple):
    stepper: Stepper
    drift: Floats  # in a step

    @classmethod
    def of(cls, model: SparseRBM, step: float) -> "Motion":
        return cls(Stepper.of(model, step), model.drift * step)


class Paths:
    """Each has three copies, which start alike from a row of `starts`."""

    def __init__(self, starts: Floats, generator: np.random.Generator) -> None:
        self._count, size = starts.shape
        self._starts = _in_blocks(starts, width := _width_for(self._count, size))
        self._states, self._inputs = (
            aligned_zeros(len(self._starts), 3, size, width),
            aligned_zeros(*self._starts.shape),
        )
        self._room, self._drift = Room.of(size, width, generator), aligned_zeros(1, size, width)
        self._states[:] = self._starts[:, None]

    def at(self, places: Ints) -> Floats:
        """Of shape (paths, copies, places)."""
        return _by_path(self._states.take(places, axis=2), self._count)

    def averages(self, motion: Motion, pairs: int, rows: int, gains: Floats, places: Ints) -> Floats:
        """Of `rows` states, `pairs` apart, less `gains` × each state × its next noise, whose mean is 0."""
        totals, control = np.zeros_like(self._states), np.zeros_like(self._inputs)
        for _ in range(rows):
            before, self._inputs[:] = self._states[:, FINE].copy(), -2 * pairs * motion.drift[:, None]
            self.run(motion, pairs)
            totals += self._states
            control += before * self._inputs
        totals -= (gains[:, None] * control)[:, None]
        return _by_path(totals.take(places, axis=2), self._count) / rows

    def restart_young(self) -> None:
        self._states[:, YOUNG] = self._starts

    def run(self, motion: Motion, pairs: int, of_young: Motion | None = None) -> None:
        """The young copy may move otherwise, on the same random numbers."""
        if of_young is None or of_young is motion:
            self._run(motion, self._states, pairs)
            return
        young, streams = self._states[:, YOUNG:].copy(), self._room.streams.copy()
        self._run(of_young, young, pairs)
        self._room.streams[:], self._states[:, YOUNG] = (
            streams,
            self._states[:, FINE],
        )  # alike, they take no steps twice
        self._run(motion, self._states, pairs)
        self._states[:, YOUNG:] = young

    def _run(self, motion: Motion, states: Floats, pairs: int) -> None:
        self._drift[:], most = motion.drift[:, None], max(WORK_IN_A_CALL // self._inputs.size // 2, 1)
        for done in range(0, pairs, most):
            check_cancelled()
            take_pairs(motion.stepper, self._room, states, self._drift, self._inputs, min(most, pairs - done))


def control_gains(model: SparseRBM, interval: float) -> Floats:
    """For a lone station, ∫y·dW/γ is all the noise in ∫y·dt.

    Less of it counts if pushes upstream cancel some of the noise, or if the station forgets its state in the interval.
    """
    cancelled = -model.shares.multiply(model.covariance).sum(axis=1) / model.variance
    memory = own_times(model) / interval
    return np.asarray(np.clip(1 - cancelled, 0, 1) * memory / (1 + memory) / model.spare_capacity / interval)


def _width_for(paths: int, stations: int) -> int:
    """Of a block that stays in the cache."""
    return WIDTH * min(-(-paths // WIDTH), 4 if stations <= 256 else 2 if stations <= 2048 else 1)


def _in_blocks(rows: Floats, width: int) -> Floats:
    """From (paths, …) to (blocks, …, width). The last path fills the last block."""
    blocks = aligned_zeros(-(-len(rows) // width), *rows.shape[1:], width)
    filled = rows.take(np.arange(len(blocks) * width), axis=0, mode="clip")
    blocks[:] = np.moveaxis(filled.reshape(-1, width, *rows.shape[1:]), 1, -1)
    return blocks


def _by_path(blocks: Floats, paths: int) -> Floats:
    return np.moveaxis(blocks, -1, 1).reshape(-1, *blocks.shape[1:-1])[:paths]
