"""The conformance kit, for a plugin's own tests. `mcpde plugins --check NAME` runs the same checks.

Each function takes a class or a registered name, and raises AssertionError at the first check that fails.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mcpde.api import registry
from mcpde.errors import InputError
from mcpde.plugin.declarations import role_of
from mcpde.testing.estimators import estimator_findings
from mcpde.testing.findings import FAIL, PASS, SAMPLES, Effort, Finding
from mcpde.testing.kernels import kernel_findings
from mcpde.testing.readers import reader_findings
from mcpde.testing.samplers import sampler_findings
from mcpde.testing.writers import writer_findings

__all__ = ["Finding", "check_estimator", "check_kernel", "check_reader", "check_sampler", "check_writer"]


def check_kernel(
    kernel: type | str,
    *examples: Mapping[str, Any] | str | Path,
    options: Mapping[str, Any] | None = None,
    only: str = "",
    samples: int = SAMPLES,
    seed: int = 0,
    threads: int | None = None,
) -> list[Finding]:
    """Checks what the kernel claims to support, or else `examples`: problems with a table `known` of their values.

    With `only`, just the checks whose names hold that text.
    """
    effort = Effort(samples, seed, threads, only)
    return _passed(kernel_findings(_resolved(kernel, "kernel"), options or {}, examples, effort))


def check_estimator(
    estimator: type | str,
    *examples: Mapping[str, Any] | str | Path,
    options: Mapping[str, Any] | None = None,
    only: str = "",
    samples: int = SAMPLES,
    seed: int = 0,
    threads: int | None = None,
) -> list[Finding]:
    """Checks the estimator on those of the kit's problems that it serves, or else on `examples`, as for a kernel."""
    effort = Effort(samples, seed, threads, only)
    return _passed(estimator_findings(_resolved(estimator, "estimator"), options or {}, examples, effort))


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


def check_writer(writer: type | str, *examples: str | Path) -> list[Finding]:
    """Checks the writer on results of every kind, or else on `examples`, which are stored results."""
    return _passed(writer_findings(_resolved(writer, "writer"), [Path(path) for path in examples], Effort()))


def _resolved(given: type | str, role: str) -> Any:
    kind = registry().find(role, given) if isinstance(given, str) else given
    if role_of(kind) != role:
        raise InputError(f"{kind.__name__} is no {role}; use check_{role_of(kind)}")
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
