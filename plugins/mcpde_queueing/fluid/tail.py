"""The tail of a fluid network: tilted excursions, event by event, from exact stationary draws. It has no bias."""

from dataclasses import replace
from functools import partial

import numpy as np

from mcpde.plugin import Draws, Floats, Ints, Sampler
from mcpde_queueing.fluid.draws import Forward, Stationary
from mcpde_queueing.fluid.laws import WorkLaw
from mcpde_queueing.fluid.network import Network
from mcpde_queueing.fluid.tilted import Tilted, log_growth, tilted_generator
from mcpde_queueing.routing import fed_from
from mcpde_rbm.tails.excursions import Excursions, starts_for
from mcpde_rbm.tails.guide import MOST_STATIONS, Guide, Input, guide_if_rare
from mcpde_rbm.tails.pilots import PILOT_STARTS, trained

PILOT_DRAWS = 128
STEEPEST = 8.0  # e-folds by which a tilt may raise the rate of an amount of work
STARTS = 256  # of a sample, along a path from one exact draw
SPAN = 3.0  # the events of so long a path, over those that an exact draw goes back; the two then cost about the same


def tail_sampler(
    whole: Sampler, network: Network, stationary: Stationary, weights: Floats, level: float, samples: int | None
) -> "Tail | None":
    """None unless the event is rare, and depends on few enough stations."""
    part = np.flatnonzero(fed_from(network.routing.T, weights > 0))
    pilot = stationary.draw(PILOT_DRAWS, np.random.default_rng(0))[0]
    if len(part) > MOST_STATIONS or (pilot @ weights > level).sum() > 2 or not network.inflow()[:, part].any():
        return None
    growth, held = partial(_growth, network, part), pilot[:, part]
    laws = [[own.law for event in network.arrivals for own in event.parts if own.station == i] for i in part]
    typical = max(law.mean() for own in laws for law in own)
    unit = ((held > 0).sum(axis=0) + 1) / (held.sum(axis=0) + typical)
    steepest = np.array([_steepest(own, 200 * guess) for own, guess in zip(laws, unit, strict=True)])
    flows, capacities = network.loads()
    rate = float(((capacities - flows)[part] * unit).min()) / 2
    source = Input(growth, network.reflection[np.ix_(part, part)], np.minimum(unit, steepest), steepest, rate)
    if not (guide := guide_if_rare(source, weights[part], level, samples)):
        return None
    return Tail(whole, network, stationary, guide, part, weights, level, starts_for(samples, STARTS))


def _steepest(laws: list[WorkLaw], most: float) -> float:
    low, high = 0.0, most
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if all(log_growth(law, middle) <= STEEPEST for law in laws) else (low, middle)
    return low


def _growth(network: Network, stations: Ints, own: Floats) -> float:
    tilt = np.zeros(network.size)
    tilt[stations] = own
    matrix = tilted_generator(network, tilt)
    return float(matrix[0, 0] if len(matrix) == 1 else np.linalg.eigvals(matrix).real.max())


class Tail(Sampler):
    name, weighted, fewest_samples, default_rtol = "fluid-network", True, 96, 0.03

    def __init__(
        self,
        whole: Sampler,
        network: Network,
        stationary: Stationary,
        guide: Guide,
        part: Ints,
        weights: Floats,
        level: float,
        starts: int,
    ) -> None:
        super().__init__(replace(whole.request, method="splitting"))
        self.variables, self.notes, self.details = whole.variables[: network.size], whole.notes, whole.details
        self.chunk_size = int(np.clip(whole.chunk_size // 2, 1, 2**14 // starts))
        self.variant = f"{weights.tolist()} past {level!r}, from {starts} starts on a path"
        self._network, self._stationary, self._starts = network, stationary, starts
        shares = network.shares()
        rate = sum(event.rate * shares[event.state] for event in network.events(network.generator))
        self._spacing = SPAN * stationary.events / rate / STARTS
        self._tilted, generator = Tilted(network, guide, part), np.random.default_rng(0)
        pilots = self._walkers(PILOT_DRAWS, PILOT_STARTS // PILOT_DRAWS, generator)
        untaught = Excursions(guide, self._tilted.rank[part], weights[part], level)
        self._excursions = trained(untaught, pilots, self._tilted.motion(generator), generator)

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        starts = self._walkers(count, self._starts, generator)
        states, weights, owner, _ = self._excursions.visits(starts, count, self._tilted.motion(generator), generator)
        return Draws(dict(zip(self.variables, states[:, 0, self._tilted.rank].T, strict=True)), weights, owner)

    def _walkers(self, count: int, each: int, generator: np.random.Generator) -> Floats:
        """A path from an exact draw is stationary at every moment."""
        forward = Forward(self._network, np.arange(each, dtype=float) * self._spacing)
        ys, states = forward.draw(*self._stationary.draw(count, generator), generator)
        ranked = np.dstack([ys[:, :, np.argsort(self._tilted.rank)], states])
        return ranked.reshape(count * each, 1, -1)
