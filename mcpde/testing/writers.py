"""The checks of a writer."""

import math
import pickle
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mcpde.api import load_result, solve
from mcpde.errors import InputError
from mcpde.plugin.writer import Writer
from mcpde.problem.spec import Problem
from mcpde.result import Result
from mcpde.runtime.field import Field
from mcpde.runtime.report import Estimate
from mcpde.storage.files import files_of, write_report
from mcpde.testing.cases import DOMAINS
from mcpde.testing.findings import FAIL, SKIP, Effort, Failure, Finding

AWKWARD = '=1+1 <a b="c">&, ü 熱\t\x1b[2J\n'  # users' text
ATTEMPTS = 3  # at two files that are the same, since a file may hold the time
SHIFT = 0.1  # of a standard error: a value's digits must show so small a change


def writer_findings(kind: type[Writer], examples: Sequence[Path], effort: Effort) -> Iterator[Finding]:
    results = {path.name: load_result(path) for path in examples} or _kinds_of_result()
    refusals = []
    for suffix in kind.suffixes:
        for title, result in results.items():
            name = f"{title}, {suffix}"
            if reason := _refusal(kind, suffix, result):
                refusals.append(reason)
                yield Finding(FAIL if examples else SKIP, f"writes: {name}", f"it refuses: {reason}")
                continue
            yield from effort.run(f"writes: {name}", _writes, kind, suffix, result)
            if math.isfinite(result.estimates[-1].value):
                yield from effort.run(f"numbers: {name}", _shows_numbers, kind, suffix, result)
    if not examples and len(refusals) == len(results) * len(kind.suffixes):
        yield Finding(FAIL, "results", "it refuses all of the kit's; give an --example, which is a result from -o")


def _kinds_of_result() -> dict[str, Result]:
    def solved(**query: object) -> Result:
        problem = Problem(domain=DOMAINS["polygon"], boundary={"dirichlet": "x^2 + 7"}, query=query)
        return solve(problem, samples=200, seed=1, threads=1, sampling="independent")

    points = solved(points=[[0.3, 0.3], [0, 0.5], [0.7, 0.2]])
    first, *_, last = points.estimates
    timed = [replace(each, about={**each.about, "time": time}) for time in (1.0, 2.0) for each in (first, last)]
    unfinished = Estimate(last.about, math.nan, math.nan, (-math.inf, math.inf), 0)
    return {
        "points": points,
        "times": replace(points, estimates=tuple(timed)),
        "a field": solved(grid=[7, 5]),
        "totals": replace(
            points, estimates=(replace(first, about={"flux": AWKWARD}), replace(last, about={"mean": "domain"}))
        ),
        "a model": replace(
            points,
            estimates=(replace(first, about={"expect": "y1"}), replace(last, about={"expect": "y1", "quantile": 0.9})),
        ),
        "an unfinished run": replace(points, estimates=(first, unfinished), warnings=(AWKWARD,), interrupted=True),
    }


def _content(kind: type[Writer], suffix: str, result: Result) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write_report(path := Path(folder, f"result{suffix}"), result, [kind])
        if strays := sorted({*Path(folder).iterdir()} - {*files_of(path, [kind])}):
            raise Failure(f"it left the file {strays[0].name} behind; write only to the path that it is given")
        return path.read_bytes()


def _refusal(kind: type[Writer], suffix: str, result: Result) -> str | None:
    try:
        _content(kind, suffix, pickle.loads(pickle.dumps(result)))
    except InputError as error:
        return str(error).partition(": ")[2]
    except Exception:  # the check itself meets it again, and says what it is
        return None
    return None


def _writes(kind: type[Writer], suffix: str, result: Result) -> str:
    own = pickle.loads(pickle.dumps(result))
    size = len(_content(kind, suffix, own))
    if repr([*own.estimates, own.details, own.problem]) != repr([*result.estimates, result.details, result.problem]):
        raise Failure("it changed the result; work on a copy")
    return f"{size:,} bytes"


def _shows_numbers(kind: type[Writer], suffix: str, result: Result) -> str:
    """The kit cannot read the format, but a number that is in the file changes the file when it changes."""
    rows = [row for row, estimate in enumerate(result.estimates) if estimate.stderr > 0]
    for row in dict.fromkeys([*rows[:1], *rows[-1:]]):
        estimate = result.estimates[row]
        for column, change, remedy in (
            ("value", SHIFT * estimate.stderr, "write every row, with all its digits"),
            ("stderr", estimate.stderr, "write each value's error too"),
        ):
            other = _changed(result, row, column, getattr(estimate, column) + change)
            for _ in range(ATTEMPTS):
                before, changed, after = (_content(kind, suffix, each) for each in (result, other, result))
                if before == changed or changed == after:
                    raise Failure(
                        f"the file stays the same if the {column} of row {row + 1} grows by {change:.2g}; {remedy}"
                    )
                if before == after:
                    break
            else:
                return "not tested, since no two of its files are the same"
    return "the first and the last value and error are in the file"


def _changed(result: Result, row: int, column: str, number: float) -> Result:
    if isinstance(field := result.estimates, Field):
        numbers = field.columns[column].copy()
        numbers[row] = number
        return replace(result, estimates=replace(field, columns={**field.columns, column: numbers}))
    estimates = list(result.estimates)
    estimates[row] = replace(estimates[row], **{column: number})  # type: ignore[arg-type]
    return replace(result, estimates=tuple(estimates))
