"""From a scene's space to the compiled walks, and from their ends to moves."""

import math
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.geometry.scenes.items import ENDLESS, LEAK, LEAKY, RADIUS, Items
from mcpde.geometry.scenes.media import PERMITTIVITY, Media
from mcpde.geometry.scenes.tree import around
from mcpde.kernels.open_space.balance import Dealer
from mcpde.kernels.open_space.jumps import walk
from mcpde.kernels.open_space.state import PLAN, Crowd, Near, Stage
from mcpde.kernels.open_space.strides import Strides
from mcpde.lanes import WIDTH
from mcpde.plugin.kernel import Moves, Probes
from mcpde.problem.process import Process
from mcpde.problem.scenes.space import SceneSpace
from mcpde.tiling.scene_cells import COUNT, Cells, cells_of

STEPS_PER_CALL = 10_000_000  # so that a run can be stopped promptly
SHELL, THINNEST_SHELL = 1e-8, 2e-14  # of the narrowest item's width; and in working units
TIGHT = 1e-4  # of the shell
ROBIN_STEP = 0.7  # of its room, at coarseness 1
BUBBLE_STEP = 0.5  # radii, at coarseness 1
LAYERED_RADIUS = 1.2  # at coarseness 1, times the size of the bodies and the depth of the layers
MOST_COMPARED = 1000  # items; among more, some are taken to touch
TRIGGER, LAYERED_TRIGGER = 1.1, 1.3  # times the far radius

_CELLS: WeakKeyDictionary[SceneSpace, Cells] = WeakKeyDictionary()


class SceneWalks:
    def __init__(self, process: Process, coarseness: float) -> None:
        space = process.space
        assert isinstance(space, SceneSpace)
        self.space, far, bounds = space, space.far, space.items.bounds[:, :, : space.dimension]
        has_bubble = space.dimension == 3 and _has_bubble(space.media)
        has_robin = bool(space.items.more[:, LEAK].any())
        self.exact = not ((far and far.depth) or has_bubble or has_robin)
        self.order = 2.0 if has_bubble or has_robin or space.dimension == 2 else 3.0
        widths = np.sort(np.ptp(bounds, axis=1), axis=1)[:, 1]
        shell = max(SHELL * float(widths.min(initial=0.1, where=widths > 0)), THINNEST_SHELL)
        radius = trigger = math.inf
        if far:
            radius = LAYERED_RADIUS * (far.radius + far.depth) / coarseness if far.depth else far.radius
            trigger = radius * LAYERED_TRIGGER + abs(far.shift) if far.depth else radius * TRIGGER
        self.strides = Strides.of(far, space.box, trigger, coarseness)
        blank = Items.boxes(np.full((1, 2, 3), ENDLESS))
        rows, more = Items.joined([space.items, blank])
        self.stage = Stage(
            rows,
            more,
            np.ascontiguousarray(space.media.rows),
            is_plane=np.bool(space.dimension == 2),
            lands=np.bool(space.lands),
            has_mirrors=np.bool((np.abs(space.mirrors) < ENDLESS).any()),
            has_leaks=np.bool((space.items.role == LEAKY).any()),
            has_sources=np.bool(len(space.charges.place) > 0),
            has_overlaps=np.bool(_may_touch(space)),
            low=_triple(space.mirrors[0]),
            high=_triple(space.mirrors[1]),
            shell=shell,
            tight=max(TIGHT * shell, THINNEST_SHELL / 8),
            reach=math.inf,
            leaky_step=ROBIN_STEP * coarseness if has_robin else 1.0,
            bubble_step=BUBBLE_STEP * coarseness,
            far_centre=_triple(far.centre if far else np.zeros(3)),
            far_radius=float(radius),
            far_trigger=float(trigger),
            far_normal=_triple(far.normal if far else np.zeros(3)),
            far_shift=far.shift if far else 0.0,
            far_share=0.0,
        )
        if space not in _CELLS:
            is_named = np.any(
                [np.zeros(len(space.condition) + 1), *(np.r_[mask, 0] for mask in space.labels.values())], 0
            )
            _CELLS[space] = cells_of(space.items, space.tree, space.dimension, is_named[space.piece])
        self.cells, self.piece = _CELLS[space], np.r_[space.piece, space.far_piece]
        self.only_ends_count = not space.lands and space.gain_piece < 0
        self.longest = max(int(self.cells.leaves[:, COUNT].max()), 1)
        self.common = self.cells.lists[: max(int(self.cells.leaves[0, COUNT]), 1)]

    def advance(
        self, stage: Stage, place: Floats, weight: Floats | None, passes: int, generator: np.random.Generator
    ) -> tuple[Crowd, Crowd, int]:
        """The walkers that are still under way, those that have ended, and the number of the first. With their
        weights, they balance each other."""
        crowd, ended = Crowd.of(len(place)), Crowd.of(len(place))
        for axis, column in enumerate(crowd[: place.shape[1]]):
            place[:, axis].clip(*self.space.mirrors[:, axis], out=column[: len(place)])
        streams = generator.bit_generator.random_raw(4 * WIDTH).view(np.int64)
        scratch = np.full(PLAN, ENDLESS), Near.of(self.longest, self.common, stage.rows), Dealer.of(weight, generator)
        return (
            crowd,
            ended,
            walk(stage, self.cells, crowd, ended, len(place), passes, STEPS_PER_CALL, streams, *scratch, self.strides),
        )

    def ends(self, place: Floats, weight: Floats | None, generator: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
        """Where `only_ends_count`: batches of walkers that have ended, and their pieces."""
        owner = np.arange(len(place))
        while len(place):
            crowd, ended, left = self.advance(self.stage, place, weight, STEPS_PER_CALL, generator)
            done, going = len(place) - left, crowd.walker[:left]
            yield owner.take(ended.walker[:done]), self.piece.take(ended.item[:done])
            place, owner, weight = crowd.places(left), owner[going], None if weight is None else weight[going]

    def move(self, start: Floats, reach: float | None, balanced: bool, generator: np.random.Generator) -> Moves:
        """With a `reach`, each walker takes a single step."""
        stage = self.stage if reach is None else self.stage._replace(reach=reach, far_share=0.5)
        space, weight = self.space, np.ones(len(start)) if balanced else None
        crowd, ended, left = self.advance(stage, start, weight, STEPS_PER_CALL if reach is None else 1, generator)
        place, piece, done = np.empty((len(start), 3)), np.full(len(start), -1), len(start) - left
        place[crowd.walker[:left]] = crowd.places(left)
        walker, item, ends = ended.walker[:done], ended.item[:done], ended.places(done)
        own = piece[walker] = self.piece[item]
        rows = np.flatnonzero(item >= 0)
        distance, normal = space.items.offsets(item[rows], ends[rows])
        ends[rows] -= distance[:, None] * normal
        piece[walker[rows]] = space.pieces_at(own[rows], ends[rows, : space.dimension])
        place[walker], flux = ends, None
        if space.gain_piece >= 0:
            gain = np.empty(len(start))
            gain[crowd.walker[:left]], gain[walker] = crowd.gain[:left], ended.gain[:done]
            where = place[:, : space.dimension], np.zeros(len(start))
            flux = Probes(*where, gain / space.gain_unit, np.full(len(start), space.gain_piece))
        return Moves(np.ascontiguousarray(place[:, : space.dimension]), piece, flux=flux)


def _triple(values: Floats) -> tuple[float, float, float]:
    x, y, z = values.tolist()
    return x, y, z


def _may_touch(space: SceneSpace) -> bool:
    count = len(space.piece)
    return count > MOST_COMPARED or len(space.tree.meeting(around(space.items.bounds, 1e-9))[0]) > count


def _has_bubble(media: Media) -> bool:
    """Whether a ball may conduct less than what is next to it. Only later materials give way to it."""
    values = np.r_[media.rows[:, PERMITTIVITY], 1.0]
    return any(values[ball] < values[ball:].max() for ball in np.flatnonzero(media.rows[:, RADIUS] > 0))
