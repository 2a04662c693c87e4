"""Normal numbers from uniform ones, in lanes."""

import math

from mcpde.compiled import inlined
from mcpde.lanes import Numbers
from mcpde.laws import elementary


@inlined
def normals_of(variate: Numbers, size_variate: Numbers) -> tuple[Numbers, Numbers]:
    """Two standard normals, whose direction the first uniform number gives (Box and Muller, 1958)."""
    radius = math.sqrt(-2 * elementary.log(1 - size_variate))
    sine, cosine = elementary.sin_cos(math.tau * variate)
    return radius * cosine, radius * sine
