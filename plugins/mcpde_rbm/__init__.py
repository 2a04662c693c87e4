"""Reflected Brownian motion: the Skorokhod map, ε-strong paths, exact samplers and oblique reflection."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcpde.plugin import hookimpl

if TYPE_CHECKING:
    from mcpde_rbm.bracket.public import Bracket as Bracket
    from mcpde_rbm.model import RBM as RBM
    from mcpde_rbm.sampler import RBMSampler as RBMSampler
    from mcpde_rbm.skorokhod import Reflected as Reflected
    from mcpde_rbm.skorokhod import project as project
    from mcpde_rbm.skorokhod import projection_workspace as projection_workspace
    from mcpde_rbm.skorokhod import skorokhod_map as skorokhod_map
    from mcpde_rbm.strong.layers import LayeredBrownian as LayeredBrownian
    from mcpde_rbm.strong.reflected import StrongRBM as StrongRBM
    from mcpde_rbm.strong.wavelets import WaveletBrownian as WaveletBrownian

# Every command loads this package, so a module is imported only when one of its names is asked for.
_MODULES = {
    "Bracket": "bracket.public",
    "LayeredBrownian": "strong.layers",
    "RBM": "model",
    "RBMSampler": "sampler",
    "Reflected": "skorokhod",
    "StrongRBM": "strong.reflected",
    "WaveletBrownian": "strong.wavelets",
    "project": "skorokhod",
    "projection_workspace": "skorokhod",
    "skorokhod_map": "skorokhod",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


@hookimpl
def register_samplers() -> list[type]:
    return [__getattr__("RBMSampler")]


@hookimpl
def register_kernels() -> list[type]:
    return [import_module(f"{__name__}.reflected").ReflectedKernel]
