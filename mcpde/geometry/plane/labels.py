"""Carrying the names of a file's lines over to the edges of its region."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from mcpde.geometry.plane.reading import Reading, listed
from mcpde.geometry.plane.region import Region
from mcpde.geometry.plane.segments import Segments, as_complex, as_xy, rounding_of

MAX_LABEL_BYTES = 200_000_000  # labels times edges


def labelled(
    region: Region, segments: Segments, names: Sequence[tuple[str, ...]], reading: Reading, sided: bool = False
) -> Region:
    """`names` has the labels of each line. An edge takes those of every segment that runs along it.

    With `sided`, only of those that run its way, so that the two lips of a crack can differ.
    """
    lines_of = defaultdict(list)
    for index, labels in enumerate(names):
        for name in labels:
            lines_of[name].append(index)
    if not lines_of:
        return region
    edges = as_complex(region.edges)
    if len(lines_of) * len(edges) > MAX_LABEL_BYTES:
        reading.warnings.append(f"{len(lines_of):,} labels are too many for {len(edges):,} edges; none was kept")
        return region
    if len(set(names)) == 1 and np.isin(edges[:, 0], segments.ends).all() and len(segments.ends) == len(edges):
        return replace(region, labels={name: np.ones(len(edges), bool) for name in lines_of})
    ends, line = segments.with_length()
    rounding = 10 * rounding_of(edges.ravel())
    tree = shapely.STRtree(shapely.linestrings(as_xy(ends)))
    edge, near = tree.query(shapely.points(region.edges.mean(axis=1)), predicate="dwithin", distance=rounding)
    along = ends[near, 1] - ends[near, 0]
    relative = (edges[edge, 1] - edges[edge, 0]) * (along / np.abs(along)).conj()
    parallel = (np.abs(relative.imag) <= 4 * rounding) & ((relative.real > 0) | (not sided))
    edge, line = edge[parallel], line[near[parallel]]
    order = np.argsort(line)
    edges_of = np.split(edge[order], np.searchsorted(line[order], np.arange(1, len(names))))
    masks = {name: np.zeros(len(edges), bool) for name in lines_of}
    for name, own in lines_of.items():
        masks[name][np.concatenate([edges_of[index] for index in own])] = True
    if unused := [name for name, mask in masks.items() if not mask.any()]:
        reading.notes.append(f"not labels, as they name no part of the boundary: {listed(unused)}")
    return replace(region, labels={name: mask for name, mask in masks.items() if mask.any()})
