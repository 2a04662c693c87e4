"""From the tallies of a stage to estimates, and to what the user must be told about them."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from mcpde.problem.unseen import unseen_warnings
from mcpde.runtime.probabilities import within_unit
from mcpde.runtime.report import Estimate
from mcpde.runtime.stage import Outcome, Task
from mcpde.runtime.stopping import all_alike, honest_stderr
from mcpde.runtime.tally import FEWEST_REPLICATES

NORMAL_975 = 1.959963984540054
NO_HITS_95 = -math.log(0.05)  # none in n trials bounds the chance by this over n


def student_975(degrees: float) -> float:
    """The 97.5% point of Student's t."""
    if degrees < 15:
        from scipy.special import stdtrit

        return float(stdtrit(max(degrees, 1), 0.975))
    z = NORMAL_975  # Fisher's expansion is good to 1e-4 here, and spares the import
    terms = (z, (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384)
    return sum(term / degrees**power for power, term in enumerate(terms))


def estimates_of(
    outcome: Outcome, task: Task, abouts: Sequence[Mapping[str, Any]], unit: bool | Sequence[bool] = False
) -> list[Estimate]:
    """One for each column of a task. `unit` tells which are probabilities."""
    tally = task.tally
    if tally is None or not tally.shows_error:
        return [Estimate(about, math.nan, math.nan, (math.nan, math.nan), 0) for about in abouts]
    quantile, found = student_975(tally.degrees_of_freedom), []
    columns = tally.mean.tolist(), honest_stderr(tally, outcome.job).tolist(), all_alike(tally).tolist()
    units = [unit] * len(abouts) if isinstance(unit, bool) else unit
    for about, is_unit, value, stderr, alike in zip(abouts, units, *columns, strict=True):
        reach = stderr * (NO_HITS_95 if alike else quantile)
        low, high = value - reach, value + reach
        if is_unit:
            value, low, high = map(float, within_unit(value, stderr, reach))
        found.append(Estimate(about, value, stderr, (low, high), tally.count))
    return found


def warnings_of(outcome: Outcome, names: Sequence[str]) -> list[str]:
    """`names` has one for each task. Tasks with the same trouble share a warning."""
    troubled: dict[str, list[str]] = defaultdict(list)
    incidents: Counter[str] = Counter()
    for name, task in zip(names, outcome.tasks, strict=True):
        incidents.update(task.tally.incidents if task.tally else {})
        for trouble in _troubles(outcome, task):
            troubled[trouble].append(name)
    found = [f"{_listed(names)}: {trouble}" for trouble, names in troubled.items()]
    return found + [f"{count:,} sample(s): {incident}" for incident, count in incidents.items() if count]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def _troubles(outcome: Outcome, task: Task) -> list[str]:
    tally, goal, job = task.tally, outcome.goal, outcome.job
    if tally is None:
        return ["the run ended before any sample was complete; allow it more time"]
    if not tally.shows_error:
        return ["a single replicate cannot tell its own error, so there is no estimate; allow more time or samples"]
    found = []
    if tally.linked and tally.chunks < FEWEST_REPLICATES:
        found.append(f"the error bar comes from only {tally.chunks} replicates, so it is rough")
    if task.ended == "interrupt":
        found.append("interrupted; this is the estimate so far")
    elif task.ended == "hopeless":
        found.append("the value cannot be told from 0, so no relative accuracy can be reached; give --atol")
    elif task.ended == "time":
        wanted = "the accuracy asked for" if goal.accuracy_given else "its goal"
        found.append(f"stopped at the limit of {goal.seconds:g} s, short of {wanted}; --max-seconds raises the limit")
    elif goal.accuracy_given and goal.samples and (honest_stderr(tally, job) > goal.tolerance(tally.mean)).any():
        found.append("the samples ran out before the accuracy asked for was reached; raise --samples")
    if job.span and all_alike(tally).any():
        found.append("every sample had the same value, so the interval only bounds what rarer outcomes could add")
    found += unseen_warnings(job.unseen, tally.count, float(tally.stderr.min()))
    if not goal.trusts(tally):
        found.append("few samples make up the spread, so the error bar cannot be trusted; take more samples")
    return found
