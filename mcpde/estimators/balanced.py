"""Walks that balance each other: neighbours go different ways, and each keeps its exact law (array-RQMC)."""

from typing import Self

from mcpde.estimators.estimator import Request
from mcpde.estimators.plain import FEWEST_BALANCED, PlainWalks


class BalancedWalks(PlainWalks):
    name = "balanced walks"
    purpose = "neighbouring walkers take different directions, so the error falls faster than for independent ones"

    @classmethod
    def refusal(cls, request: Request) -> str | None:
        if not request.kernel.balances:
            return "the kernel does not offer them here"
        if (request.settings.samples or FEWEST_BALANCED) < FEWEST_BALANCED:
            return f"they take at least {FEWEST_BALANCED:,} samples"
        return None

    @classmethod
    def of(cls, request: Request) -> Self:
        return cls(request.posed, request.kernel, request.starts, balanced=True)


def may_balance(request: Request) -> bool:
    """For estimators whose walks can be either balanced or independent."""
    return request.settings.sampling in ("auto", "balanced") and BalancedWalks.refusal(request) is None
