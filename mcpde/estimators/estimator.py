"""What an estimator is: it says which problems it serves, and turns a random stream into a tally."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.guides.guide import Guide
from mcpde.plugin.estimator import Ranked
from mcpde.plugin.kernel import Kernel
from mcpde.problem.posed import Posed
from mcpde.problem.settings import Settings
from mcpde.runtime.chunks import Job
from mcpde.runtime.description import Description, time_text
from mcpde.runtime.report import Estimate


@dataclass(frozen=True, eq=False)
class Request:
    """The values that are wanted: at `starts`, in working coordinates."""

    posed: Posed
    kernel: Kernel
    starts: Floats
    settings: Settings
    guide: Guide | None = None  # for values that are rare


class Declined(Exception):
    """An estimator has found, while setting up, that it cannot serve. Planning then goes on to the next."""


class Estimator(Job, Ranked):
    """A job with one task for each start. To be used, it needs a line in planning/rules.py."""

    rows: Ints | None = None  # of the request's starts, if a specialist serves only some

    @classmethod
    def refusal(cls, request: Request) -> str | None:
        """Why it cannot serve the request, or None. It must answer at once."""
        return None

    @classmethod
    @abstractmethod
    def of(cls, request: Request) -> Self:
        """Ready to run. A specialist may raise Declined."""


class Found(NamedTuple):
    estimates: list[Estimate]  # one for each start
    warnings: list[str]
    notes: list[str]


def describe_walks(quantity: str, method: str, kernel: Kernel, starts: Floats | None, **settings: Any) -> Description:
    frame, horizon = kernel.process.frame, kernel.process.horizon
    return Description(
        quantity,
        method,
        ", ".join(f"{name} {value}" for name, value in sorted({"kernel": kernel.name, **settings}.items())),
        time_text(horizon * frame.duration_unit),
        "" if kernel.exact else f"{kernel.name} at coarseness {kernel.coarseness:.10g}",
        None if starts is None else np.round(frame.to_user(starts) / frame.extent, 12) + 0.0,
    )
