"""Which kernel serves a problem, and at what step."""

import functools
import math
from dataclasses import replace

from mcpde.errors import InputError
from mcpde.estimators.bias import FixedStep, step_options
from mcpde.planning.ranking import offered
from mcpde.planning.rules import objection_to_potentials
from mcpde.plugin.guards import refusal_of
from mcpde.plugin.kernel import Kernel
from mcpde.plugin.registry import Registry
from mcpde.problem.own_process import WithOwnProcess
from mcpde.problem.posed import Posed
from mcpde.problem.process import Process
from mcpde.problem.settings import Settings
from mcpde.problem.spots.treatment import treat_spots
from mcpde.schema import Table, check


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
    fitting = [kernel for kernel in kernels if process.space.feature in kernel.supports] or kernels
    reasons = "; ".join(f"{kernel.name}: {refusal_of(kernel, process)}" for kernel in fitting)
    raise InputError(
        f"no kernel can serve this problem ({reasons}); remove what one of them lacks, or install a plugin that can"
    )


def build_kernel(kind: type[Kernel], process: Process, settings: Settings) -> Kernel:
    """At the coarseness that the user has fixed, if any."""
    shared = step_options(kind, settings)
    options = {key: value for key, value in settings.options.items() if key not in shared}
    if kind.Options is Table and not kind.exact:
        check(FixedStep, settings.options, "solver.options")  # so that a misspelt key is matched against these
    kernel = kind(process, check(kind.Options, options, "solver.options"))
    if not shared:
        return kernel
    fixed, key = check(FixedStep, shared, "solver.options"), f"solver.options.{next(iter(shared))}"
    if kernel.exact:
        raise InputError(f"{key}: the kernel {kind.name!r} is exact, so it has no step to fix; remove it")
    if len(shared) > 1:
        raise InputError(f"{key}: give step or coarseness, not both")
    if fixed.step is None:
        return kind(process, kernel.options, fixed.coarseness or 1.0)
    if kernel.time_step is None:
        raise InputError(f"{key}: the kernel {kind.name!r} has no time step; give coarseness instead")
    return kind(process, kernel.options, min(math.sqrt(fixed.step / process.frame.capacity / kernel.time_step), 1e6))


def _for_kernel(kind: type[Kernel], settings: Settings, registry: Registry) -> Settings:
    """Less the options that only a plugin's estimator takes."""
    others = {key for estimator in offered(registry, settings) for key in estimator.Options.model_fields}
    others -= kind.Options.model_fields.keys()
    return settings.model_copy(update={"options": {k: v for k, v in settings.options.items() if k not in others}})


def why_kernel(name: str, process: Process, registry: Registry) -> str:
    if name != "auto":
        return "it was asked for"
    chosen = choose_kernel(name, process, registry)
    above = [kind for kind in registry.all("kernel") if (kind.priority or -math.inf) > (chosen.priority or 0)]
    refusals = [f"{kind.name} cannot, as {refusal_of(kind, process)}" for kind in above]
    return "; ".join(["it ranks first among the kernels that serve the problem", *refusals])


def prepare(posed: Posed, registry: Registry, settings: Settings) -> tuple[Posed, Kernel]:
    """The problem as walks are to see it, less the potentials of concentrated data, and the kernel that moves them."""
    kind = choose_kernel(settings.kernel, posed.process, registry)
    if kind.own_process:
        posed = _with_own_process(posed, kind)
    posed = treat_spots(posed, functools.partial(objection_to_potentials, kind, settings))
    kernel = build_kernel(kind, posed.process, _for_kernel(kind, settings, registry))
    return replace(posed, notes=(*posed.notes, *kernel.notes)), kernel


def _with_own_process(posed: Posed, kind: type[Kernel]) -> Posed:
    follows = f"the kernel {kind.name!r} follows a process of its own"
    for source in posed.payoff.point_sources:
        raise InputError(f"{source.key}: a point source relies on the equation, and {follows}; give it a small box")
    for key in sorted({*posed.problem.query.totals} - {"mean", "integral"}):
        raise InputError(
            f"query.{key}: it relies on the equation, and {follows}; ask for values, a mean or an integral"
        )
    note = f"{follows}, so nothing that relies on the equation is used"
    return WithOwnProcess.of(replace(posed, notes=(*posed.notes, note)))


def rough_kernel(process: Process, registry: Registry, settings: Settings, coarseness: float) -> Kernel:
    """For work with no bias control: at that coarseness, unless the kernel is exact or the user has fixed its step."""
    kind = choose_kernel(settings.kernel, process, registry)
    kernel = build_kernel(kind, process, _for_kernel(kind, settings, registry))
    is_set = kernel.exact or settings.options.keys() & FixedStep.model_fields.keys()
    return kernel if is_set else type(kernel)(process, kernel.options, coarseness)
