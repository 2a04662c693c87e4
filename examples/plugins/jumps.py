"""A process with jumps, as a kernel for mcpde: `mcpde solve FILE --plugin jumps.py --kernel jumps`."""

import numpy as np
from pydantic import Field

import mcpde
from mcpde.plugin import Kernel, Moves, Table, Walkers

MCPDE_API = 2


@mcpde.register
class Jumps(Kernel):
    """A compound Poisson process on an interval, whose jumps go either way by an exponential length."""

    name = "jumps"
    supports = frozenset({"boxes", "time"})
    dimensions = (1,)
    own_process = True

    # For the conformance kit. A walker overshoots by 0.1 on average, so it leaves on the right once in six times.
    examples = (
        {
            "domain": {"box": [[0, 1]]},
            "boundary": {"dirichlet": "x > 0.5"},
            "query": {"points": [[0.1]]},
            "known": {"values": [1 / 6]},
        },
    )

    class Options(Table):
        length: float = Field(0.1, gt=0, description="the mean length of a jump")
        rate: float = Field(1.0, gt=0, description="jumps per unit of time")

    def step(self, walkers: Walkers, generator: np.random.Generator) -> Moves:
        frame, space, count = self.process.frame, self.process.space, len(walkers.place)
        clock = walkers.clock + generator.exponential(1 / self.options.rate, count) / frame.duration_unit
        jump = generator.laplace(0, self.options.length, (count, 1))
        if walkers.deadline is not None:  # a walker whose deadline comes first stays where it is
            jump[clock >= walkers.deadline] = 0
            clock = np.minimum(clock, walkers.deadline)
        place = walkers.place + jump @ frame.matrix.T
        return Moves(place, piece=np.where(space.contains(place), -1, space.nearest(place).piece), clock=clock)
