"""A check and its verdict."""

import importlib.util
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcpde.errors import InputError, McpdeError, described
from mcpde.problem.settings import Settings
from mcpde.schema import check

PASS, FAIL, SKIP = "pass", "FAIL", "skip"
SAMPLES = 2**20  # a bias of 1% of a sample's spread is then ten standard errors
FEWEST_SAMPLES = 2048


class Finding(NamedTuple):
    verdict: str  # 'pass', 'FAIL' or 'skip'
    check: str
    detail: str


class Failure(Exception):
    """What a check found."""


@dataclass(frozen=True)
class Effort:
    samples: int = SAMPLES
    seed: int = 0
    threads: int | None = None
    only: str = ""

    def __post_init__(self) -> None:
        check(Settings, {"samples": self.samples, "seed": self.seed, "threads": self.threads})
        if self.samples < FEWEST_SAMPLES:
            raise InputError(f"samples: a check needs at least {FEWEST_SAMPLES:,}; give more")

    def lessened(self) -> "Effort":
        return replace(self, samples=max(self.samples // 4, FEWEST_SAMPLES))

    def run(self, name: str, test: Callable[..., str], *arguments: Any) -> Iterator[Finding]:
        """A test returns what it saw, or raises."""
        if self.only not in name:
            return
        try:
            finding = Finding(PASS, name, test(*arguments))
        except (Failure, McpdeError) as error:
            finding = Finding(FAIL, name, str(error))
        except Exception as error:
            finding = Finding(FAIL, name, f"it raised {described(error)}")
        yield finding


def check_reproducible(build: Callable[[], Any], use: Callable[[Any, np.random.Generator], bytes]) -> str:
    """Seeds, threads, checkpoints and clusters all rest on this: the outcome depends on the generator alone."""
    instance = build()

    def outcome(subject: Any, seed: int = 0) -> bytes:
        return use(subject, np.random.default_rng(seed))

    first = outcome(instance)
    if outcome(instance) != first or outcome(build()) != first:
        raise Failure(
            "one seed gave two outcomes; take all randomness from `generator`, and keep no state between calls"
        )
    alone = [outcome(instance, seed) for seed in range(1, 9)]
    with ThreadPoolExecutor(4) as pool:
        if list(pool.map(lambda seed: outcome(instance, seed), range(1, 9))) != alone:
            raise Failure("threads disturb each other; let a call write to nothing that it shares with another")
    if set(alone) == {first}:
        raise Failure("every seed gives the same outcome; draw from `generator`")
    pickler = importlib.import_module("cloudpickle") if importlib.util.find_spec("cloudpickle") else pickle
    try:
        copy = pickle.loads(pickler.dumps(instance))
    except Exception as error:
        raise Failure(f"it does not pickle ({error}); let it hold no open file, lock or connection") from error
    if outcome(copy) != first:
        raise Failure("a pickled copy gives another outcome; keep all that it needs in its attributes")
    return "the same bits again, on four threads and after pickling"
