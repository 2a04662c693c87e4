"""`mcpde plugins --check`"""

import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer

from mcpde.cli.options import Format
from mcpde.cli.terminal import announce_compiling, tell
from mcpde.compiled import watch_compiling
from mcpde.errors import InputError
from mcpde.plugin.registry import Entry
from mcpde.storage.text import csv_line, printable, to_json


def run_checks(
    entries: list[Entry], examples: list[Path], options: list[str], flags: dict[str, Any], format: Format
) -> None:
    """Prints each finding as it comes, and ends with status 1 if any is a failure."""
    from mcpde.testing.findings import FAIL, PASS, SAMPLES, SKIP, Effort

    effort, found = Effort(**{key: value for key, value in flags.items() if value is not None}), []
    if format == Format.csv:
        print("verdict,check,detail")
    with watch_compiling(announce_compiling):
        for finding in (each for entry in entries for each in _findings(entry, examples, options, effort)):
            found.append(finding)
            if format != Format.json:
                line = printable(f"{finding.verdict}  {finding.check:44}  {finding.detail}")
                print(line if format == Format.table else csv_line(finding), flush=True)
    counts = Counter(finding.verdict for finding in found)
    if not counts[PASS] + counts[FAIL]:
        raise InputError(f"--only: no check's name holds {effort.only!r}; run without it to see the names")
    if format == Format.json:
        print(to_json({"passed": not counts[FAIL], "findings": [finding._asdict() for finding in found]}))
    elif format == Format.table:
        print(f"{entries[0].name}: {counts[PASS]} passed, {counts[FAIL]} failed, {counts[SKIP]} skipped")
    if effort.samples < SAMPLES / 2:
        tell("note", "with so few samples, a bias of 1% can pass; run it once without --samples")
    if counts[FAIL]:
        raise typer.Exit(1)


def _findings(entry: Entry, examples: list[Path], options: list[str], effort: Any) -> Iterator[Any]:
    from mcpde.testing import estimators, kernels, readers, samplers, writers

    if walking := {"kernel": kernels.kernel_findings, "estimator": estimators.estimator_findings}.get(entry.role):
        return walking(entry.implementation, dict(map(_option, options)), examples, effort)
    if options:
        raise InputError(
            "--option: it is for kernels and estimators; put a sampler's in [solver.options] of its example"
        )
    others: dict[str, Callable[..., Iterator[Any]]] = {
        "sampler": samplers.sampler_findings,
        "reader": readers.reader_findings,
        "writer": writers.writer_findings,
    }
    return others[entry.role](entry.implementation, examples, effort)


def _option(given: str) -> tuple[str, Any]:
    """A value is written as in a file; a word needs no quotes."""
    key, equals, text = given.partition("=")
    if not equals:
        raise InputError(f"--option: {given!r} has no value; write it like shell=1e-4")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()
