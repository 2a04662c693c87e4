"""A scene as a space. Its pieces are whole nets and sides, then infinity, and then the point sources."""

from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError
from mcpde.geometry.scenes.items import ENDLESS, INTERFACE, Items, boxes_in_space, in_space, moved
from mcpde.geometry.scenes.media import PERMITTIVITY, Media
from mcpde.geometry.scenes.parts import Parts
from mcpde.geometry.scenes.scene import Scene
from mcpde.geometry.scenes.tree import BoxTree, around
from mcpde.problem.frame import Frame
from mcpde.problem.scenes.charges import Charges
from mcpde.problem.scenes.far_field import channel_ends, far_field, open_axes
from mcpde.problem.scenes.scope import Unserved
from mcpde.problem.scenes.surfaces import Governed, govern, spread_on
from mcpde.problem.selection import Selector
from mcpde.problem.space import TOUCHING, Nearest, Space


class SceneSpace(Space):
    """`items` are all that a step must keep clear of, and `piece` has that of each, or -1 for an interface.

    An insulated body is a material that conducts nothing. An insulated side is one of the `mirrors`.
    """

    feature = "scene"
    mixes_axes = False
    lands = False  # whether it matters where on a conductor a walk ends

    def __init__(self, scene: Scene, governed: Governed, absorbs: Bools, frame: Frame) -> None:
        self.dimension, self.governed, self.names, self.frame = scene.dimension, governed, scene.names, frame
        centre, scale = in_space(frame.centre), np.r_[np.diag(frame.matrix), 1.0][:3]
        media = Items(scene.media.rows, np.zeros_like(scene.media.rows))
        if np.ptp(scale[: self.dimension]) and ((scene.parts.items.radius > 0).any() or len(media.rows)):
            raise Unserved("equation.diffusivity: with balls or materials in open space, it must be one number")
        self.bounds, self.box = frame.to_working(scene.bounds), moved(boxes_in_space(scene.box), centre, scale)
        self.boxes, self.condition = self.bounds[None], governed.condition
        self.walls = Parts.joined([scene.parts, Parts.each(Items.boxes(scene.sides))])
        self.walls = self.walls._replace(items=self.walls.items.mapped(centre, scale))
        self.surface = np.r_[scene.net, len(scene.names) + np.arange(len(scene.sides))]

        is_held, is_body = absorbs[self.condition[self.surface]], self.surface < len(scene.names)
        self.mirrors = np.tile([[-ENDLESS], [ENDLESS]], 3)
        for low, high in self.walls.items.only(~is_held & ~is_body).bounds:
            self.mirrors[0] = np.where(high < ENDLESS, high, self.mirrors[0])
            self.mirrors[1] = np.where(low > -ENDLESS, low, self.mirrors[1])
        insulators = self.walls.items.only(~is_held & is_body)
        if (insulators.radius < 0).any() or not np.ptp(insulators.bounds, axis=1).all():
            raise Unserved("boundary: in open space or among sheets, an insulated body must be a thick box or a ball")
        shapes = self._beyond_mirrors(Items.joined([insulators, media.mapped(centre, scale)]))
        self.media = Media.of(shapes, np.r_[np.zeros(len(insulators.rows)), scene.media.rows[:, PERMITTIVITY]])
        conductors, interfaces = self._beyond_mirrors(self.walls.items.only(is_held)), self.media.interfaces()
        self.items = Items.joined([conductors, interfaces])
        self.piece = np.r_[self.surface[is_held], np.full(len(interfaces.rows), -1)]
        self.far_piece, self.first_charge = -1, len(self.condition)
        if len(axes := open_axes(self.box, self.dimension)) == 1:
            ends = channel_ends(self.box, self.bounds, self.media)[:, axes]
            self.mirrors[:, axes] = np.where(np.abs(self.box[:, axes]) < ENDLESS, self.mirrors[:, axes], ends)
            self.box[:, axes] = ends

    def _beyond_mirrors(self, items: Items) -> Items:
        """A box that reaches a mirror goes on behind it for ever, and so has no face there."""
        rows, (low, high) = items.rows.copy(), self.mirrors
        is_box = (items.radius == 0)[:, None]
        rows[:, :3][is_box & (rows[:, :3] <= low)], rows[:, 3:6][is_box & (rows[:, 3:6] >= high)] = -ENDLESS, ENDLESS
        return Items(rows, items.more)

    @classmethod
    def place(cls, region: Scene, select: Selector, covariance: Floats) -> tuple[Frame, Self]:
        frame = Frame.fit(region.bounds, np.diag(np.diag(covariance)))
        absorbs = np.array([entry.dirichlet is not None or entry.kind == "absorbing" for entry in select.entries], bool)
        return frame, cls(region, govern(region, select, absorbs), absorbs, frame)

    def complete(self, sources: Floats, labels: dict[str, Bools], first_wall: int) -> None:
        """Adds the pieces that are no walls of the user's, with a wall for each, and the masks over the surfaces."""
        self.charges = Charges.among(sources, self.items, self.media, self.mirrors)
        self.items = Items.joined([self.items, self.charges.items])
        self.far = far_field(self.box, self.dimension, self.items, self.media)
        escapes = self.far is not None and self.dimension == 3
        self.far_piece, self.first_charge = len(self.condition) if escapes else -1, len(self.condition) + escapes
        self.piece = np.r_[self.piece, self.first_charge + np.arange(len(sources))]
        added = np.arange(escapes + len(sources))
        self.condition = np.r_[self.condition, first_wall + added]
        self.labels = {name: np.r_[mask[self.governed.surface], added < 0] for name, mask in labels.items()}
        self.normal = np.zeros((len(self.condition), self.dimension))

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
        inside, rounding = np.ones(len(places), bool), TOUCHING + np.abs(self.frame.matrix @ self.frame.rounding).max()
        if len(self.surface):
            inside[self.walls.enclosing(self._wall_tree, places, self.dimension)[0]] = False
            place, item = self._wall_tree.meeting(around(places, rounding))
            distance = self._to_surfaces(item, places[place])[0]
            inside[place[np.abs(distance) <= rounding]] = True
            inside[place[distance < -rounding]] = False
        return inside

    def _through(self, place: Floats) -> tuple[Ints, Floats]:
        item = self._wall_tree.meeting(around(place[None], TOUCHING))[1]
        distance, normal = self._to_surfaces(item, np.tile(place, (len(item), 1)))
        return item[distance <= TOUCHING], normal[distance <= TOUCHING]

    def touching(self, place: Floats) -> Ints:
        surface = np.unique(self.surface[self._through(place)[0]])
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
        for source in self.charges.place:
            room = np.minimum(room, np.linalg.norm(in_space(places) - source, axis=1))
        return room, float(np.sqrt(self.dimension))

    def cut_off(self, places: Floats, pieces: Bools) -> Bools:
        return np.zeros(len(places), bool)

    def stranded(self, absorbs: Bools) -> Floats | None:
        return None if absorbs.any() else self.bounds.mean(axis=0)

    def _has_no_panels(self, *_: Any) -> NoReturn:
        raise Unserved("this is not offered in open space, or among sheets or a layout's nets; bound the domain")

    area = property(_has_no_panels)
    panels = scatter = scatter_inside = headroom = beyond_rim = _has_no_panels  # type: ignore[assignment]
