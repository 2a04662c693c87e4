"""The conformance kit, for a plugin's own tests. `mcpde plugins --check NAME` runs the same checks.

Each function takes a class or a registered name, and raises AssertionError at the first check that fails.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mcpde.api import registry
from mcpde.errors import InputError
from mcpde.plugin.declarations import role_of
from mcpde.testing.findings import FAIL, PASS, SAMPLES, Effort, Finding
from mcpde.testing.kernels import kernel_findings
from mcpde.testing.readers import reader_findings
from mcpde.testing.samplers import sampler_findings

__all__ = ["Finding", "check_kernel", "check_reader", "check_sampler"]


def check_kernel(
    kernel: type | str,
    *,
    options: Mapping[str, Any] | None = None,
    only: str = "",
    samples: int = SAMPLES,
    seed: int = 0,
    threads: int | None = None,
) -> list[Finding]:
    """Checks what the kernel claims to support. With `only`, just the checks whose names hold that text."""
    effort = Effort(samples, seed, threads, only)
    return _passed(kernel_findings(_resolved(kernel, "kernel"), options or {}, effort))


def check_sampler(
    sampler: type | str,
    *examples: Mapping[str, Any] | str | Path,
    only: str = "",
    samples: int = SAMPLES,
    seed: int = 0,
    threads: int | None = None,
) -> list[Finding]:
    """Checks each method on `examples`, which are model files or their tables; by default on the class's own."""
    return _passed(sampler_findings(_resolved(sampler, "sampler"), examples, Effort(samples, seed, threads, only)))


def check_reader(reader: type | str, *examples: str | Path) -> list[Finding]:
    """Checks the reader on `examples`, which are good files, on damaged copies of them, and on other bad files."""
    return _passed(reader_findings(_resolved(reader, "reader"), [Path(path) for path in examples], Effort()))


def _resolved(given: type | str, role: str) -> Any:
    kind = registry().find(role, given) if isinstance(given, str) else given
    if role_of(kind) != role:
        raise InputError(f"{kind.__name__} is a {role_of(kind)}, not a {role}; use check_{role_of(kind)}")
    return kind


def _passed(findings: Iterable[Finding]) -> list[Finding]:
    found = []
    for finding in findings:
        if finding.verdict == FAIL:
            raise AssertionError(f"{finding.check}: {finding.detail}")
        found.append(finding)
    if not any(finding.verdict == PASS for finding in found):
        raise AssertionError("; ".join(["nothing was checked", *(finding.detail for finding in found)]))
    return found
