"""The `euler` kernel: Gaussian steps, with a bridge test at absorbing walls (Gobet, 2001) and mirrors at the rest."""

from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.kernels.frozen.population import Population
from mcpde.kernels.frozen.stepper import SUPPORTED, Stepper
from mcpde.problem.process import Process


class Euler(Stepper):
    """Euler steps with a bridge test, for any coefficients in any dimension."""

    name = "euler"
    supports = SUPPORTED | {"polygon", "boxes", "solid", "correlated"}
    priority = 10

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        super().__init__(process, options, coarseness)
        from mcpde.kernels.euler import boxes, solid
        from mcpde.kernels.frozen import walls

        self.walls: walls.Walls | boxes.Faces | solid.Triangles
        if "polygon" in process.features:
            self.walls = walls.build_walls(process, self.sizes, self.survey.leak)
        elif "solid" in process.features:
            self.walls = solid.Triangles(process)
        else:
            self.walls = boxes.build_faces(process, self.sizes, self.survey.leak, self.coefficients.diagonal)

    def propose(self, population: Population, rows: Ints, covariance: Floats, drift: Floats) -> int:
        from mcpde.kernels.euler import boxes, polygon, solid
        from mcpde.kernels.frozen import walls

        if isinstance(self.walls, solid.Triangles):
            return self.walls.propose(self.sizes, population, rows, covariance, drift)
        if isinstance(self.walls, boxes.Faces):
            scratch = boxes.new_scratch(self.process.dimension, self.coefficients.diagonal)
            return boxes.propose(self.walls, self.sizes, population, rows, covariance, drift, scratch)
        near = np.empty(len(self.walls.absorbs), np.int64)
        return polygon.propose(self.walls, self.sizes, population, rows, covariance, drift, walls.new_stack(), near)

    def travel(self, population: Population, rows: Ints, stopped: Ints) -> int:
        from mcpde.kernels.euler import boxes, solid
        from mcpde.kernels.frozen import walls

        if isinstance(self.walls, solid.Triangles):
            return self.walls.travel(population, rows, stopped)
        if isinstance(self.walls, boxes.Faces):
            return boxes.travel(self.walls, population, rows, stopped)
        return walls.travel(self.walls, population, rows, stopped, walls.new_stack())
