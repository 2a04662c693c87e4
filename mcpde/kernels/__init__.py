"""The built-in kernels. They register through the same hook as anyone's."""

from mcpde.kernels.euler import Euler
from mcpde.kernels.frozen import Frozen
from mcpde.kernels.importance import Importance
from mcpde.kernels.materials import MaterialWalks
from mcpde.kernels.open_space import OpenSpace
from mcpde.kernels.rectangle import Rectangle
from mcpde.kernels.solid import SolidWalks

BUILT_IN_KERNELS = (Rectangle, Frozen, Euler, Importance, MaterialWalks, SolidWalks, OpenSpace)
