"""An RBM's constants in the form that compiled code reads."""

import math
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpde.plugin import Floats, Ints
from mcpde.plugin_lanes import WIDTH, by_reference
from mcpde_rbm.bracket.tables import Motions, Pushes, motions_of, pushes_of
from mcpde_rbm.model import RBM

Records = NDArray[Any]

# How the minimum of a coordinate over an interval is enclosed.
MINIMA = 0  # independent coordinates: it is drawn
GAUSSIAN = 1  # by a bound that fails with negligible chance, until no correlated face matters there; then it is drawn
WAVELETS = 2  # by a bound that cannot fail
MIXED = 3  # it is drawn for the station's own motion, with a Gaussian bound on the rest (see `motions`)

# The kinds of cell.
IDLE = 0  # a push here cannot reach the end of the path, so the cell keeps nothing but its `shift`
BOUNDED = 1  # `fall` and `rise` lead to a level that the coordinate stays above
DRAWN = 2  # they lead to its minimum

MAX_CELLS = 2**22  # (interval, station) pairs held at once: up to 700 MB, of which only the part in use is ever touched
MAX_CUTS = 2**24  # intervals made for one draw
FIRST_CUTS = 2**15
FINE = 0.3  # of a station's unit; no larger allowance is granted boldly
FAILURE = 1e-12  # bounds the chance that any Gaussian bound of a draw fails

_STATION = np.dtype(
    [(name, float) for name in ("drift", "sigma", "start", "scale", "unit")]  # tolerances are in `unit`
    + [(name, float) for name in ("allowance", "weight", "onward", "own")]
    + [(name, np.uint64) for name in ("first_feed", "last_feed")]
    + [(name, np.int64) for name in ("first_column", "last_column")]  # of its row's covariances
)
_FEED = np.dtype([("source", np.uint64), ("share", float)])


@by_reference
class Network(NamedTuple):
    stations: Records
    feeds: Records  # the entries Q_ji by station i: a push on `source` j takes `share` of itself from i
    reflection: Floats
    covariance: Floats
    factor: Floats  # of the covariance, lower triangular
    motions: Motions  # empty unless the enclosure is MIXED
    pushes: Pushes  # empty unless `in_lanes`
    order: Ints  # the user's number for each station; if `acyclic`, a station comes after all that feed it
    acyclic: np.bool
    in_lanes: bool  # the stations feed back, and fit side by side in one set of lanes
    width: int  # of a row of cells, which lanes may pad
    enclosure: int
    rarity: float  # each Gaussian bound after the first cuts fails with chance exp(-rarity)
    first_rarity: float  # that of a bound on mixed motions, less its interval's level


def scales(model: RBM, time: float) -> Floats:
    """The size of each station's fluctuations at `time`, to which tolerances are relative."""
    settled = np.full(model.dimension, math.inf)
    spare = model.spare_capacity
    np.divide(model.sigma**2, 2 * spare, out=settled, where=spare > 0)
    return np.minimum(model.sigma * math.sqrt(time), settled)


def build_network(model: RBM, time: float, certain: bool, mixed: bool = False, even: bool = False) -> Network:
    """With `even`, all stations have tolerances in proportion to their noise, and not to their scale."""
    size = model.dimension
    graph = {i: [j for j in np.flatnonzero(row) if j != i] for i, row in enumerate(model.reflection)}
    try:
        order, acyclic = np.array(list(TopologicalSorter(graph).static_order()), dtype=np.int64), True
    except CycleError:
        order, acyclic = np.arange(size, dtype=np.int64), False
    reflection, covariance = model.reflection[np.ix_(order, order)], model.covariance[np.ix_(order, order)]
    factor = np.ascontiguousarray(np.linalg.cholesky(covariance), dtype=float)
    shares = np.eye(size) - reflection

    targets, sources = np.nonzero(shares)
    feeds = np.zeros(len(sources), _FEED)
    feeds["source"], feeds["share"] = sources, shares[targets, sources]

    independent = np.count_nonzero(covariance) == size
    own = 0.5 if independent or acyclic else 0.2
    stations = np.zeros(size, _STATION)
    stations["drift"], stations["sigma"] = model.drift[order], model.sigma[order]
    stations["start"] = model.start[order] if time < math.inf else 0.0
    stations["scale"] = scale = scales(model, time)[order]
    stations["unit"] = unit = stations["sigma"] * np.exp(np.log(scale / stations["sigma"]).mean()) if even else scale
    # Gaps in L within `allowance` leave Y within its unit.
    effect = np.abs(reflection) / unit[:, None]
    allowance = 1 / effect.max(axis=0)
    stations["allowance"] = 0.99 * allowance / (effect @ allowance).max()
    # Qᵀ·weight < weight, so an allowance passed on in proportion to `weight` grows along every chain of pushes.
    stations["weight"] = weight = np.linalg.solve(reflection, unit)
    stations["onward"] = 1 / np.maximum(shares @ weight, 1e-200)
    stations["own"] = own * unit / weight  # the share of an allowance that a cell may use, and still pass on more
    stations["first_feed"] = np.searchsorted(targets, np.arange(size))
    stations["last_feed"] = np.searchsorted(targets, np.arange(size), side="right")
    stations["first_column"] = (covariance != 0).argmax(axis=1)  # the factor's row starts there too
    stations["last_column"] = size - 1 - (covariance != 0)[:, ::-1].argmax(axis=1)

    enclosure = MINIMA if independent else WAVELETS if certain else MIXED if mixed else GAUSSIAN
    in_lanes = not acyclic and size <= WIDTH
    width = math.ceil(size / WIDTH) * WIDTH if in_lanes or enclosure == MIXED else size
    motions = motions_of(stations["drift"], covariance, width * (enclosure == MIXED))
    pushes = pushes_of(stations, shares, in_lanes)
    # A draw uses two bounds a station for each cut; a third covers the unseen past. The first cuts get
    # half of the chance, which makes their bounds tighter.
    rarity = math.log(6 * MAX_CUTS * size / FAILURE)
    # Over all the intervals that a path could have, exp(-level) adds up to less than 1.1.
    first_rarity = math.log(2 * size / FAILURE)
    matrices, shape = (reflection, covariance, factor, motions, pushes), (order, np.bool(acyclic), in_lanes, width)
    return Network(stations, feeds, *matrices, *shape, enclosure, rarity, first_rarity)
