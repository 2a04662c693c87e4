"""A problem whose kernel follows a process of its own, of which the equation tells nothing."""

from contextlib import suppress
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from mcpde.arrays import Floats
from mcpde.errors import InputError
from mcpde.problem.posed import Posed

NEAR = np.linspace(0, 1, 33)[1:]  # distances from a wall, in widths of the domain
FAR = 2.0 ** np.arange(1, 41)
MOST_PLACES = 4096


class WithOwnProcess(Posed):
    @classmethod
    def of(cls, posed: Posed) -> "WithOwnProcess":
        return cls(**_fields_of(posed))

    @property
    def has_targets(self) -> bool:
        """Whether data show on the walls or inside. If only a long jump meets them, no place is nearer to success."""
        return Posed(**_fields_of(self)).span > 0

    @cached_property
    def end_values(self) -> Floats:
        """With the data beyond the walls. Far places count only until one shows that the data differ at all."""
        space, values = self.process.space, Posed(**_fields_of(self)).end_values
        place, piece = space.boundary_samples()
        rows = np.flatnonzero(self.process.absorbs[piece])
        rows = rows[:: len(rows) // MOST_PLACES + 1]
        for distance in (*NEAR, *FAR) if len(rows) else ():
            if distance > NEAR[-1] and np.ptp(values):
                break
            with suppress(InputError):  # data need be finite only where walkers do land
                beyond = place[rows] - distance * space.normal[piece[rows]]
                values = np.r_[values, self.payoff.at_wall(beyond, self.spread_clocks(len(rows)), piece[rows])]
        return np.sort(values)


def _fields_of(posed: Posed) -> dict[str, Any]:
    return {field.name: getattr(posed, field.name) for field in fields(posed)}
