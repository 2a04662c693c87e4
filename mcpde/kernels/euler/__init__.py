"""The `euler` kernel: Gaussian steps, with a bridge test at absorbing walls (Gobet, 2001) and mirrors at the rest."""

from typing import Any

from mcpde.arrays import Floats, Ints
from mcpde.kernels.frozen.population import Population
from mcpde.kernels.frozen.stepper import SUPPORTED, Stepper
from mcpde.problem.process import Process


class Euler(Stepper):
    """Euler steps with a bridge test, for any coefficients in any dimension."""

    name = "euler"
    supports = SUPPORTED | {"polygon", "boxes", "balls", "solid", "correlated"}
    priority = 10

    def __init__(self, process: Process, options: Any, coarseness: float = 1.0) -> None:
        super().__init__(process, options, coarseness)
        from mcpde.kernels.euler import faces, solid
        from mcpde.kernels.frozen import walls

        self.walls: walls.Walls | faces.Faces | solid.Triangles
        if "polygon" in process.features:
            self.walls = walls.build_walls(process, self.sizes, self.survey.leak)
        elif "solid" in process.features:
            self.walls = solid.Triangles(process)
        else:
            self.walls = faces.build_faces(process, self.sizes, self.survey.leak, self.coefficients.diagonal)

    def propose(self, population: Population, rows: Ints, covariance: Floats, drift: Floats) -> int:
        from mcpde.kernels.euler import boxes, polygon, solid
        from mcpde.kernels.frozen import walls

        if isinstance(self.walls, solid.Triangles):
            return self.walls.propose(self.sizes, population, rows, covariance, drift)
        if isinstance(self.walls, boxes.Faces):
            scratch = boxes.new_scratch(self.process.dimension, self.coefficients.diagonal)
            return boxes.propose(self.walls, self.sizes, population, rows, covariance, drift, scratch)
        lists = walls.new_search(self.walls), polygon.new_steps()
        return polygon.propose(self.walls, self.sizes, population, rows, covariance, drift, *lists)

    def march(self, population: Population, steps: int) -> int:
        from mcpde.kernels.euler import boxes
        from mcpde.kernels.euler.march import march, new_march

        is_plain = self.coefficients.program and not (self.may_jump or "varying robin" in self.process.features)
        if not (is_plain and isinstance(self.walls, boxes.Faces)):
            return 0
        lists = new_march(self.coefficients, len(population.place))
        scratch = boxes.new_scratch(self.process.dimension, self.coefficients.diagonal)
        begun, stopped = march(self.walls, self.sizes, population, steps, lists, scratch)
        if stopped:
            self._follow(population, lists.stopped[:stopped])
        return begun

    def travel(self, population: Population, rows: Ints, stopped: Ints) -> int:
        from mcpde.kernels.euler import faces, solid
        from mcpde.kernels.frozen import walls

        if isinstance(self.walls, solid.Triangles):
            return self.walls.travel(population, rows, stopped)
        if isinstance(self.walls, faces.Faces):
            return faces.travel(self.walls, population, rows, stopped)
        return walls.travel(self.walls, population, rows, stopped, walls.new_stack())
