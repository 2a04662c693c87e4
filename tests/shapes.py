"""Domains and assertions that tests share."""

from dataclasses import replace

import numpy as np

from mcpde.geometry.plane.region import Region

L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
SIGMAS = 4.5  # a correct result fails once in 150,000


def assert_agrees(result, truth, slack=1e-8):
    truth = np.asarray(truth, dtype=float)
    allowed = SIGMAS * result.stderrs + slack * np.abs(truth).max()
    assert (np.abs(result.values - truth) <= allowed).all(), f"{result}\nbut the truth is {truth}"


def star(seed, vertices, hole=False):
    """A random polygon around the origin, with each edge labelled by its number."""
    random = np.random.default_rng(seed)
    angles = (np.arange(vertices) + random.uniform(0.05, 0.95, vertices)) * 2 * np.pi / vertices
    outline = random.uniform(0.35, 1, vertices)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    region = Region.from_polygon(outline, [outline * 0.2 + [0.01, 0]] if hole else [])
    count = len(region.edges)
    return replace(region, labels={str(edge): np.arange(count) == edge for edge in range(count)})


def fan(opening, radius=1.0):
    """A polygon with a corner of this opening at the origin, between the edges 'first' and 'last'."""
    angles = np.linspace(0, opening, 7)
    arc = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    arc[-1] = arc[0] if opening == 2 * np.pi else arc[-1]
    region = Region.from_polygon([[0, 0], *arc])
    return replace(region, labels={"first": np.arange(8) == 0, "last": np.arange(8) == 7})
