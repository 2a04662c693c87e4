"""Which kernel serves a problem."""

from mcpde.errors import InputError
from mcpde.plugin.guards import refusal_of
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.registry import Registry
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process
from mcpde.problem.settings import Settings
from mcpde.spots.treatment import treat_spots

UNSERVED_SPOT = "it cannot be solved for apart with guided walks or splitting"


def choose_kernel(name: str, process: Process, registry: Registry) -> type[Kernel]:
    kernels: list[type[Kernel]] = registry.all("kernel")
    able = [kernel for kernel in kernels if refusal_of(kernel, process) is None]
    if name != "auto":
        kernel: type[Kernel] = registry.find("kernel", name)
        if kernel not in able:
            others = f"use {' or '.join(other.name for other in able)}" if able else "nor can any other"
            raise InputError(f"the kernel {name!r} cannot serve this problem: {refusal_of(kernel, process)}; {others}")
        return kernel
    if automatic := [kernel for kernel in able if kernel.priority is not None]:
        return max(automatic, key=lambda kernel: kernel.priority or 0)
    if able:
        raise InputError(f"no kernel serves this problem by itself; ask for --kernel {able[0].name}")
    reasons = "; ".join(f"{kernel.name}: {refusal_of(kernel, process)}" for kernel in kernels)
    raise InputError(f"no kernel can serve this problem ({reasons}); simplify it, or install a plugin that can")


def without_spots(posed: Posed, kind: type[Kernel], settings: Settings) -> Posed:
    """Takes the potentials of concentrated data out of the problem, if the method asked for can then solve it."""

    def objection(process: Process) -> str | None:
        if settings.guide is not None or settings.sampling in ("guided", "splitting"):
            return UNSERVED_SPOT
        if refusal := refusal_of(kind, process):
            return f"the kernel {kind.name!r} cannot solve for it apart, as {refusal}"
        return None

    return treat_spots(posed, objection)
