"""Everything that a plugin may use."""

from mcpde.arrays import Bools, Floats, Ints
from mcpde.compiled import hot, inlined, jit
from mcpde.errors import InputError
from mcpde.geometry.region import Region
from mcpde.laws.stream import Stream, exponential, new_stream, normal, normal_pair, uniform
from mcpde.plugin.hooks import hookimpl
from mcpde.plugin.sampler import Draws, Request, Sampler
from mcpde.schema import Table

__all__ = [
    "Bools",
    "Draws",
    "Floats",
    "InputError",
    "Ints",
    "Region",
    "Request",
    "Sampler",
    "Stream",
    "Table",
    "exponential",
    "hookimpl",
    "hot",
    "inlined",
    "jit",
    "new_stream",
    "normal",
    "normal_pair",
    "uniform",
]
