"""A scene as a space. Its pieces are whole nets and sides, then infinity, and then the point sources."""

from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.scenes.items import ENDLESS, INFLOW, INTERFACE, LEAK, LEAKY, Items, boxes_in_space, in_space, moved
from mcpde.geometry.scenes.media import PERMITTIVITY, Media, surfaces_of
from mcpde.geometry.scenes.parts import Parts
from mcpde.geometry.scenes.scene import Scene
from mcpde.geometry.scenes.tree import BoxTree, around
from mcpde.problem.frame import Frame
from mcpde.problem.scenes.charges import Charges
from mcpde.problem.scenes.far_field import channel_ends, far_field
from mcpde.problem.scenes.scope import Unserved
from mcpde.problem.scenes.surfaces import Governed, govern, spread_on
from mcpde.problem.selection import Selector
from mcpde.problem.space import TOUCHING, Nearest, Space

MANY_ITEMS = 10_000
ANISOTROPIC = "equation.diffusivity: in open space, with balls, materials, fluxes or Robin walls, it must be one number"


class SceneSpace(Space):
    """`items` are all that a step must keep clear of, and `piece` has that of each, or -1 for an interface.

    An insulated side is one of the `mirrors`. Behind any other wall that is not held at a value lies a material that
    conducts nothing. If something passes through that wall, its faces are leaky items.
    """

    feature = "scene"
    mixes_axes = False
    items: Items
    piece: Ints
    mirrors: Floats  # (2, 3)
    lands = False  # whether it matters where on a conductor a walk ends
    gain_piece, gain_unit = -1, 1.0  # all that walks gain on their way is told as multiples of this piece's flux

    def __init__(self, scene: Scene, governed: Governed, frame: Frame) -> None:
        self.dimension, self.governed, self.names, self.frame = scene.dimension, governed, scene.names, frame
        centre, scale = in_space(frame.centre), np.r_[np.diag(frame.matrix), 1.0][:3]
        self.is_isotropic = not np.ptp(scale[: self.dimension])
        if not self.is_isotropic and ((scene.parts.items.radius > 0).any() or len(scene.media.rows)):
            raise Unserved(ANISOTROPIC)
        self.bounds, self.box = frame.to_working(scene.bounds), moved(boxes_in_space(scene.box), centre, scale)
        self.stated_box = self.box  # `box` may be closed at the ends of a channel
        self.material = scene.material  # the entry of each of the media, or -1
        self.rounding = TOUCHING + float(np.abs(frame.matrix @ frame.rounding).max())
        self.boxes, self.condition = self.bounds[None], governed.condition.copy()
        walls = Parts.joined([scene.parts, Parts.each(Items.boxes(scene.sides))])
        self.walls = walls._replace(items=walls.items.mapped(centre, scale))
        self.surface = np.r_[scene.net, len(scene.names) + np.arange(len(scene.sides))]
        self.media = Media(scene.media.shapes.mapped(centre, scale).rows)

    @classmethod
    def place(cls, region: Scene, select: Selector, covariance: Floats) -> tuple[Frame, Self]:
        """It is of no use to walks until it is given its walls by `complete`."""
        frame = Frame.fit(region.bounds, np.diag(np.diag(covariance)))
        absorbs = np.array([entry.dirichlet is not None or entry.kind == "absorbing" for entry in select.entries], bool)
        return frame, cls(region, govern(region, select, absorbs), frame)

    def complete(self, is_held: Bools, exchange: Floats, sources: Floats) -> None:
        """For each wall: whether it is held at a value, and its leak and its inflow. Adds the pieces that are no walls
        of the user's, with a wall for each."""
        if len(self.media.rows) or exchange.any() or len(sources):
            self.hidden_from_plugins = "materials, sources, fluxes or Robin walls in open space or among sheets"
        self.is_held = is_held[self.condition]
        self._take_walls(self.is_held[self.surface], exchange[self.condition[self.surface]])
        ends = channel_ends(self.box, self.bounds, self.items, self.media)
        self.mirrors, self.box = np.where(ends == self.box, self.mirrors, ends), ends
        self.charges = Charges.among(sources, self.items, self.media, self.mirrors)
        self.items = Items.joined([self.items, self.charges.items])
        self.far = far_field(self.box, self.dimension, self.items, self.media)
        escapes = self.far is not None and self.dimension == 3
        self.far_piece = len(self.condition) if escapes else -1
        self.piece = np.r_[self.piece, len(self.condition) + escapes + np.arange(len(sources))]
        added = np.arange(escapes + len(sources))
        self.condition = np.r_[self.condition, len(is_held) + added]
        self.labels = {name: np.r_[mask, added < 0] for name, mask in self.labels.items()}
        self.normal = np.zeros((len(self.condition), self.dimension))

    def _take_walls(self, is_held: Bools, exchange: Floats) -> None:
        """Both are for each item of the walls."""
        walls, is_leaky = self.walls.items, np.asarray(exchange.any(axis=1))
        is_mirror = ~is_held & ~is_leaky & (self.surface >= len(self.names))
        self.mirrors = np.tile([[-ENDLESS], [ENDLESS]], 3)
        for low, high in walls.only(is_mirror).bounds:
            self.mirrors = np.where([high < ENDLESS, low > -ENDLESS], [high, low], self.mirrors)
        voids = walls.only(~is_held & ~is_mirror)
        if (voids.radius < 0).any() or not np.ptp(voids.bounds, axis=1).all():
            raise Unserved("boundary: in open space, a body that is not held at a value must be a thick box or a ball")
        if not self.is_isotropic and is_leaky.any():
            raise Unserved(ANISOTROPIC)
        shapes = self._beyond_mirrors(Items.joined([voids, self.media.shapes]))
        self.media = Media.of(shapes, np.r_[np.zeros(len(voids.rows)), self.media.rows[:, PERMITTIVITY]])
        self.material = np.r_[np.full(len(voids.rows), -1), self.material]
        leaky, owner = surfaces_of(self._beyond_mirrors(walls.only(is_leaky)).rows, LEAKY)
        leaky.more[:, [LEAK, INFLOW]], interfaces = exchange[is_leaky][owner], self.media.interfaces(leaky)
        self.items = Items.joined([self._beyond_mirrors(walls.only(is_held)), leaky, interfaces])
        self.piece = np.r_[self.surface[is_held], self.surface[is_leaky][owner], np.full(len(interfaces.rows), -1)]

    def _beyond_mirrors(self, items: Items) -> Items:
        """A box that reaches a mirror goes on behind it for ever, and so has no face there."""
        rows, (low, high) = items.rows.copy(), self.mirrors
        is_box = (items.radius == 0)[:, None]
        rows[:, :3][is_box & (rows[:, :3] <= low)], rows[:, 3:6][is_box & (rows[:, 3:6] >= high)] = -ENDLESS, ENDLESS
        return Items(rows, items.more)

    @cached_property
    def tree(self) -> BoxTree:
        return BoxTree.of(self.items.bounds)

    @cached_property
    def _wall_tree(self) -> BoxTree:
        return BoxTree.of(self.walls.items.bounds)

    @property
    def volume(self) -> float:
        """Of its bounds."""
        return float(np.ptp(self.bounds, axis=0).prod())

    def _to_surfaces(self, item: Ints, places: Floats) -> tuple[Floats, Floats]:
        """Distances, which are negative within a box or a ball, and the unit normals out of the items."""
        distance, normal = self.walls.items.offsets(item, places)
        rows = np.flatnonzero((distance == 0) & (self.walls.items.radius[item] == 0))
        depths = np.abs(self.walls.items.rows[item[rows], :6] - np.tile(in_space(places[rows]), 2))
        distance[rows], normal[rows] = -depths.min(axis=1), np.r_[-np.eye(3), np.eye(3)][depths.argmin(axis=1)]
        return distance, normal[:, : self.dimension]

    def nearest(self, places: Floats) -> Nearest:
        if not len(self.surface):
            return Nearest(np.full(len(places), np.inf), np.full(len(places), -1), places)
        item = self._wall_tree.nearest(self.walls.items, places, 1)[1][:, 0]
        distance, normal = self._to_surfaces(item, places)
        foot = places - distance[:, None] * normal
        return Nearest(np.abs(distance), self.pieces_at(self.surface[item], foot), foot)

    def pieces_at(self, surface: Ints, places: Floats) -> Ints:
        return self.governed.pieces_at(surface, self.frame.to_user(places)) if self.governed.divided else surface

    def contains(self, places: Floats) -> Bools:
        inside, rounding = np.ones(len(places), bool), self.rounding
        if len(self.surface):
            inside[self.walls.enclosing(self._wall_tree, places, self.dimension)[0]] = False
            place, item = self._wall_tree.meeting(around(places, rounding))
            distance = self._to_surfaces(item, places[place])[0]
            inside[place[np.abs(distance) <= rounding]] = True
            inside[place[distance < -rounding]] = False
        return inside

    def first_wall_at(self, places: Floats) -> Ints:
        """The number of the first item of the walls that touches each place. Bodies come before sides."""
        place, item = self._wall_tree.meeting(around(places, self.rounding))
        touches = self.walls.items.offsets(item, places[place])[0] <= self.rounding
        found = np.full(len(places), len(self.surface))
        np.minimum.at(found, place[touches], item[touches])
        return found

    def interior_places(self) -> Floats:
        """A fixed spread. Only a user's guide is tried on it, so among very many bodies it need not avoid them."""
        places = np.random.default_rng(0).uniform(self.bounds[0], self.bounds[1], (256, self.dimension))
        is_inside = self.contains(places) if len(self.surface) <= MANY_ITEMS else np.ones(len(places), bool)
        return places[is_inside] if is_inside.any() else places

    def _through(self, place: Floats) -> tuple[Ints, Floats]:
        item = self._wall_tree.meeting(around(place[None], TOUCHING))[1]
        distance, normal = self._to_surfaces(item, np.tile(place, (len(item), 1)))
        return item[distance <= TOUCHING], normal[distance <= TOUCHING]

    def touching(self, place: Floats) -> Ints:
        """Only those that are held at a value: a walk from a Robin wall does not end at once."""
        surface = np.unique(self.surface[self._through(place)[0]])
        surface = surface[self.is_held[surface]]
        return self.pieces_at(surface, np.tile(place, (len(surface), 1)))

    def inward(self, place: Floats) -> Floats | None:
        total = self._through(place)[1].sum(axis=0)
        return np.asarray(total / (np.linalg.norm(total) or 1.0))

    def boundary_samples(self) -> tuple[Floats, Ints]:
        return self._samples

    @cached_property
    def _samples(self) -> tuple[Floats, Ints]:
        generator, count = np.random.default_rng(0), len(self.surface)
        item = np.r_[
            np.unique(self.surface, return_index=True)[1], generator.integers(count or 1, size=2048 * (count > 0))
        ]
        places = spread_on(self.walls.items.only(item), self.bounds, generator).clip(*self.bounds)
        added = np.arange(len(self.governed.condition), len(self.condition))
        piece = np.r_[self.pieces_at(self.surface[item], places), added]
        return np.r_[places, np.tile(self.bounds[1], (len(added), 1))], piece

    def clearance(self, places: Floats, shear: Floats) -> tuple[Floats, float]:
        """From interfaces and sources too."""
        room = np.minimum(self.nearest(places).distance, 1 + np.abs(places).max(axis=1))
        if len((interfaces := self.items.only(self.items.role == INTERFACE)).rows):
            room = np.minimum(room, BoxTree.of(interfaces.bounds).nearest(interfaces, places, 1)[0][:, 0])
            if room.min(initial=1.0) < 1e-9:
                raise InputError(
                    "query.gradient: a point is on an interface between materials, where the gradient has a value for "
                    "each side; move the point to one side"
                )
        for source, extent in zip(self.charges.place, self.charges.extent, strict=True):
            room = np.minimum(room, np.linalg.norm(in_space(places) - source, axis=1) - extent)
        if room.min(initial=1.0) <= 0:
            raise InputError("query.gradient: in open space it is not offered within a source; move the point")
        return room, float(np.sqrt(self.dimension))

    def cut_off(self, places: Floats, pieces: Bools) -> Bools:
        return np.zeros(len(places), bool)

    def stranded(self, absorbs: Bools) -> Floats | None:
        return None if absorbs.any() else self.bounds.mean(axis=0)

    def _has_no_panels(self, *_: Any) -> NoReturn:
        raise Unserved("this is not offered in open space, or among sheets or a layout's nets; bound the domain")

    area = property(_has_no_panels)
    panels = scatter = scatter_inside = headroom = beyond_rim = _has_no_panels  # type: ignore[assignment]
