"""Which parts form one net, and what it is called."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpde.arrays import Bools, Floats, Ints
from mcpde.errors import InputError, format_point
from mcpde.geometry.scenes.gaps import touching
from mcpde.geometry.scenes.items import ENDLESS
from mcpde.geometry.scenes.parts import Parts
from mcpde.geometry.scenes.tree import BoxTree, around

ROUNDING = 1e-13  # of the largest coordinate
ITEMS_AT_ONCE = 2**15


class Text(NamedTuple):
    """A layout's text that lies on a part."""

    text: str
    part: int
    place: tuple[float, float]
    is_top: bool  # in the top cell


def slack_of(bounds: Floats) -> float:
    sizes = np.abs(bounds)
    return ROUNDING * float(sizes.max(initial=0.0, where=sizes < ENDLESS))


def connect(parts: Parts, dimension: int) -> Ints:
    """For each part, the first one of its net. Boxes join where they overlap or share a face, and all else where it
    touches."""
    items, bounds = parts.items, parts.items.bounds
    tree, slack, links = BoxTree.of(bounds), slack_of(bounds), [np.empty((2, 0), int)]
    for first in range(0, len(bounds), ITEMS_AT_ONCE):
        one, other = tree.meeting(around(bounds[first : first + ITEMS_AT_ONCE], slack))
        one += first
        one, other = (side[parts.part[one] < parts.part[other]] for side in (one, other))
        joins = touching(items.only(one), items.only(other), slack)
        joins &= (
            (items.radius[one] != 0) | (items.radius[other] != 0) | _share_a_face(bounds[one], bounds[other], slack)
        )
        links.append(parts.part[np.array([one[joins], other[joins]])])
    if parts.closed.any():
        owners, firsts = np.unique(parts.part, return_index=True)
        inner, outer = parts.enclosing(tree, items.rows[firsts, :dimension].clip(-1e100, 1e100), dimension)
        links.append(np.array([owners[inner], outer]))
    return _first_connected(parts.number, *np.concatenate(links, axis=1))


def _share_a_face(ones: Floats, others: Floats, slack: float) -> Bools:
    """A sheet's rim counts as a face."""
    shared = np.minimum(ones[:, 1], others[:, 1]) - np.maximum(ones[:, 0], others[:, 0])
    is_flat = (ones[:, 0] == ones[:, 1]) | (others[:, 0] == others[:, 1])
    return np.asarray(((shared <= slack) & ~is_flat).sum(axis=1) <= 1)


def _first_connected(count: int, one: Ints, other: Ints) -> Ints:
    first = np.arange(count)
    while (first[one] != first[other]).any():
        np.minimum.at(first, np.maximum(first[one], first[other]), np.minimum(first[one], first[other]))
        while (first != first[first]).any():
            first = first[first]
    return first


def names_from(texts: Sequence[Text], net: Ints) -> dict[int, str]:
    """Texts in the top cell name nets. One in a cell below, such as a pin's, does so only if it alone is on its net,
    and on no other."""
    found: dict[int, Text] = {}
    for text in (text for text in texts if text.is_top):
        if (first := found.setdefault(int(net[text.part]), text)).text != text.text:
            raise InputError(
                f"the texts {first.text!r} at {format_point(first.place)} and {text.text!r} at "
                f"{format_point(text.place)} lie on one net; remove the short between them, or one of the texts"
            )
    nets_with, texts_on = defaultdict[str, set[int]](set), defaultdict[int, set[str]](set)
    for text in texts:
        nets_with[text.text].add(int(net[text.part]))
        texts_on[int(net[text.part])].add(text.text)
    lone = {own: min(its) for own, its in texts_on.items() if len(its) == 1 == len(nets_with[min(its)])}
    return lone | {own: text.text for own, text in found.items()}


def numbered(names: Sequence[str | None]) -> list[str]:
    """With net1, net2 and so on for those that have none."""
    taken = set(names)
    free = (name for number in itertools.count(1) if (name := f"net{number}") not in taken)
    return [name or next(free) for name in names]
