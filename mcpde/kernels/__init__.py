"""The built-in kernels. They register through the same hook as anyone's."""

from mcpde.kernels.rectangle import Rectangle

BUILT_IN_KERNELS = (Rectangle,)
