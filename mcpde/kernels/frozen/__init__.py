"""The `frozen` kernel: the walk on rectangles, with coefficients frozen in each tile (Deaconu and Lejay, 2010)."""

from typing import Any

from mcpde.arrays import Floats, Ints
from mcpde.kernels.frozen.population import Population
from mcpde.kernels.frozen.stepper import SUPPORTED, Stepper
from mcpde.laws.square import exit_time_table
from mcpde.problem.process import Process


class Frozen(Stepper):
    """Exits from tiles in which the coefficients are held constant, for polygons."""

    name = "frozen"
    supports = SUPPORTED | {"polygon"}
    priority = 50

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        super().__init__(process, options, coarseness)
        from mcpde.kernels.frozen import walls

        self.walls = walls.build_walls(process, self.sizes, self.survey.leak)
        self.exit_times = exit_time_table()

    def propose(self, population: Population, rows: Ints, covariance: Floats, drift: Floats) -> int:
        from mcpde.kernels.frozen import exits, tiles, walls

        scratch = walls.new_search(self.walls), tiles.new_tiles(), exits.new_squares(self.exit_times)
        return tiles.propose(self.walls, self.sizes, population, rows, covariance, drift, *scratch)

    def travel(self, population: Population, rows: Ints, stopped: Ints) -> int:
        from mcpde.kernels.frozen import walls

        return walls.travel(self.walls, population, rows, stopped, walls.new_stack())
