"""Intervals for probabilities, which lie within [0, 1] and hold for few hits too."""

from typing import Any

import numpy as np

FEW_HITS = 400  # with more, the normal interval is as good


def within_unit(value: Any, stderr: Any, reach: Any) -> tuple[Any, Any, Any]:
    """The value and the ends of its interval, from numbers or arrays. The normal interval is value ± reach.

    A count of few hits is skewed: the truth lies far above it more often than the normal law allows. So the end that
    faces away from the nearer bound is that of a Poisson count with the same mean and variance, in Byar's form.
    """
    value = np.clip(value, 0.0, 1.0)
    near = np.minimum(value, 1 - value)
    with np.errstate(all="ignore"):
        weight = stderr * np.minimum(np.divide(stderr, near), 1.0)  # of one hit
        count = np.divide(near, weight) + 1
        poisson = weight * count * (1 - 1 / (9 * count) + np.divide(reach, stderr) / (3 * np.sqrt(count))) ** 3 - near
    outward = np.where((near > 0) & (count <= FEW_HITS), np.fmax(reach, poisson), reach)
    below, above = np.where(value > 0.5, outward, reach), np.where(value > 0.5, reach, outward)
    return value, np.clip(value - below, 0.0, 1.0), np.clip(value + above, 0.0, 1.0)


def unknown_interval(is_probability: bool) -> tuple[float, float]:
    """For an estimate whose bias is not known, however small its standard error."""
    return (0.0, 1.0) if is_probability else (np.nan, np.nan)
