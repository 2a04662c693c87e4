"""What tells whether a weighted estimate can be trusted."""

from collections.abc import Sequence
from typing import Any

from mcpde.runtime.report import Estimate
from mcpde.runtime.tally import M2, MEAN, SCALE, Tally


def diagnostics(tally: Tally) -> dict[str, float]:
    """Of the samples, each a weight times a payoff. Where signs differ, the largest share can exceed 1."""
    count, mean, spread = tally.count, abs(float(tally.moments[MEAN, 0])), float(tally.moments[M2, 0])
    if not mean:
        return {"effective_samples": 0.0, "largest_share": 1.0, "variance_of_variance": 1.0}
    return {
        "effective_samples": (count * mean) ** 2 / (spread + count * mean**2),
        "largest_share": float(tally.largest[0] / tally.moments[SCALE, 0]) / (count * mean),
        "variance_of_variance": max(float(tally.variance_of_variance[0]), 0.0) if spread else 0.0,
    }


def summary(estimates: Sequence[Estimate]) -> str:
    found: list[Any] = [estimate.details for estimate in estimates]
    worst = "at worst, " if len(found) > 1 else ""
    return (
        f"{worst}effective sample size {min(details['effective_samples'] for details in found):,.0f}, "
        f"largest sample's share {max(details['largest_share'] for details in found):.2g}, "
        f"variance of the variance {max(details['variance_of_variance'] for details in found):.2g}"
    )
