"""Everything that a plugin may use."""

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined, jit
from mcpde.errors import InputError
from mcpde.geometry.plane.region import Region
from mcpde.geometry.readers import Reader, ReadOptions
from mcpde.geometry.table import read_table
from mcpde.geometry.text import read_text
from mcpde.laws.stream import Stream, exponential, new_stream, normal, normal_pair, uniform
from mcpde.plugin.estimator import Estimator, Step, Walks
from mcpde.plugin.hooks import API_VERSION, hookimpl
from mcpde.plugin.kernel import Kernel, Moves, Probes, Walkers
from mcpde.plugin.sampler import Draws, Needs, Request, Review, Sampler
from mcpde.plugin.writer import Writer
from mcpde.problem.expression import Expression
from mcpde.problem.process import Process
from mcpde.schema import Table, check

__all__ = [
    "API_VERSION",
    "Bools",
    "Draws",
    "Estimator",
    "Expression",
    "Floats",
    "InputError",
    "Ints",
    "Kernel",
    "Moves",
    "Needs",
    "Probes",
    "Process",
    "ReadOptions",
    "Reader",
    "Region",
    "Request",
    "Review",
    "Sampler",
    "Step",
    "Stream",
    "Table",
    "Walkers",
    "Walks",
    "Writer",
    "check",
    "exponential",
    "hookimpl",
    "hot",
    "inlined",
    "jit",
    "new_stream",
    "normal",
    "normal_pair",
    "read_table",
    "read_text",
    "uniform",
]
