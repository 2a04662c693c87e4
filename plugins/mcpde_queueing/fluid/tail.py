"""The tail of a fluid network: tilted excursions, event by event, from exact stationary draws. It has no bias."""

import math
from dataclasses import replace

import numpy as np

from mcpde.plugin import Draws, Floats, Ints, Sampler
from mcpde_queueing.fluid.draws import Forward, Stationary
from mcpde_queueing.fluid.flow import build_flow
from mcpde_queueing.fluid.network import Network
from mcpde_queueing.fluid.strata import Stratum, strata_of
from mcpde_queueing.fluid.tilted import HAS_LEAPT, IS_BARRED, Tilted
from mcpde_queueing.routing import fed_from
from mcpde_rbm.tails.excursions import Excursions, starts_for
from mcpde_rbm.tails.guide import MOST_STATIONS, Guide, guide_for, is_followed
from mcpde_rbm.tails.pilots import PILOT_STARTS, base_for, trained

PILOT_DRAWS = 128
BELOW_ROUNDING = 36.0  # e-folds by which a stratum that is left out is less likely than another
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
    held, laws = pilot[:, part], [own.law for event in network.arrivals for own in event.parts if own.station in part]
    unit = ((held > 0).sum(axis=0) + 1) / (held.sum(axis=0) + max(law.mean() for law in laws))
    strata = list(strata_of(network, part, unit, weights[part], level))
    folds = [climb.folds + stratum.hidden for stratum, climb in strata]
    if not all(climb.folds for _, climb in strata) or not is_followed(min(folds), samples):
        return None
    # Starts in so rare a state would be too few, so walkers must get there themselves.
    barred = np.any([stratum.head_starts for stratum, _ in strata], axis=0).astype(float)
    guided = [
        (stratum, guide_for(climb))
        for (stratum, climb), own in zip(strata, folds, strict=True)
        if own < min(folds) + BELOW_ROUNDING
    ]
    return Tail(whole, stationary, guided, barred, part, weights, level, starts_for(samples, STARTS))


class Tail(Sampler):
    name, weighted, fewest_samples, default_rtol = "fluid-network", True, 96, 0.03

    def __init__(
        self,
        whole: Sampler,
        stationary: Stationary,
        strata: list[tuple[Stratum, Guide]],
        barred: Floats,
        part: Ints,
        weights: Floats,
        level: float,
        starts: int,
    ) -> None:
        super().__init__(replace(whole.request, method="splitting"))
        network = strata[0][0].network
        self.variables, self.notes, self.details = whole.variables[: network.size], whole.notes, whole.details
        self.chunk_size = int(np.clip(whole.chunk_size // 2, 1, 2**14 // starts))
        self.variant = f"{weights.tolist()} past {level!r}, from {starts} starts on a path"
        self._network, self._stationary, self._starts = network, stationary, starts
        shares = network.shares()
        rate = sum(event.rate * shares[event.state] for event in network.events(network.generator))
        self._spacing = SPAN * stationary.events / rate / STARTS
        self._rank, self._barred, generator = build_flow(network).rank, barred, np.random.default_rng(0)
        pilots = self._walkers(PILOT_DRAWS, PILOT_STARTS // PILOT_DRAWS, generator)
        columns, guides = self._rank[part], [guide for _, guide in strata]
        base = base_for(guides, pilots[:, 0, columns], network.size + IS_BARRED)
        self._strata = []
        for stratum, guide in strata:
            # An outlook cannot tell who has leapt. Those that fell short would teach it to give up on the others.
            untaught = Excursions(guide, columns, weights[part], level, base, slack=float(not stratum.leaps))
            tilted = Tilted(stratum, guide, part, barred)
            self._strata.append((stratum, tilted, trained(untaught, pilots, tilted.motion(generator), generator)))

    def draw(self, count: int, generator: np.random.Generator) -> Draws:
        starts, found = self._walkers(count, self._starts, generator), []
        for stratum, tilted, excursions in self._strata:
            states, weights, owner, _ = excursions.visits(starts, count, tilted.motion(generator), generator)
            if stratum.leaps:
                weights = weights * states[:, 0, len(self._rank) + HAS_LEAPT] * math.exp(-stratum.hidden)
            found.append((states[:, 0, self._rank], weights, owner))
        ys, weights, owner = map(np.concatenate, zip(*found, strict=True))
        return Draws(dict(zip(self.variables, ys.T, strict=True)), weights, owner)

    def _walkers(self, count: int, each: int, generator: np.random.Generator) -> Floats:
        """A path from an exact draw is stationary at every moment."""
        forward = Forward(self._network, np.arange(each, dtype=float) * self._spacing)
        ys, states = forward.draw(*self._stationary.draw(count, generator), generator)
        ranked = np.dstack([ys[:, :, np.argsort(self._rank)], states, np.zeros(states.shape), self._barred[states]])
        return ranked.reshape(count * each, 1, -1)
