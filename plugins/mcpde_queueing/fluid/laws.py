"""The laws of the work that an arrival brings."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mcpde.plugin import Floats


class WorkLaw(ABC):
    """A law on [0, ∞). For one of your own, write these three methods, and give an instance as `law`."""

    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def log_mgf(self, tilt: float) -> float:
        """log E exp(tilt·W) for tilt > 0, or infinity where it does not exist."""

    @abstractmethod
    def draw(self, count: int, generator: np.random.Generator, tilt: float) -> Floats:
        """Independent amounts from the law weighted by exp(tilt·w). The tilt is 0, or has a finite `log_mgf`."""


def is_built_in(law: WorkLaw) -> bool:
    return type(law).__module__ == __name__


@dataclass(frozen=True)
class Gamma(WorkLaw):
    shape: float
    scale: float

    def mean(self) -> float:
        return self.shape * self.scale

    def log_mgf(self, tilt: float) -> float:
        return -self.shape * math.log1p(-tilt * self.scale) if tilt * self.scale < 1 else math.inf

    def draw(self, count: int, generator: np.random.Generator, tilt: float) -> Floats:
        return generator.gamma(self.shape, self.scale / (1 - tilt * self.scale), count)


@dataclass(frozen=True)
class Uniform(WorkLaw):
    """A constant if the ends are equal."""

    low: float
    high: float

    def mean(self) -> float:
        return (self.low + self.high) / 2

    def log_mgf(self, tilt: float) -> float:
        width = tilt * (self.high - self.low)
        if width < 1e-3:
            return tilt * self.mean() + width**2 / 24 - width**4 / 2880
        return tilt * self.high + math.log(-math.expm1(-width) / width)

    def draw(self, count: int, generator: np.random.Generator, tilt: float) -> Floats:
        if not tilt:
            return generator.uniform(self.low, self.high, count)
        below = -np.log1p(generator.random(count) * math.expm1(-tilt * (self.high - self.low))) / tilt
        return np.maximum(self.high - below, self.low)


@dataclass(frozen=True, eq=False)
class Empirical(WorkLaw):
    """Each of `values` is equally likely."""

    values: Floats

    def mean(self) -> float:
        return float(self.values.mean())

    def log_mgf(self, tilt: float) -> float:
        excess = max(tilt * self.values.max() - 500, 0)
        return float(excess + np.log1p(np.expm1(tilt * self.values - excess).mean()))

    def draw(self, count: int, generator: np.random.Generator, tilt: float) -> Floats:
        if not tilt:
            return generator.choice(self.values, count)
        weights = np.exp(tilt * (self.values - self.values.max()))
        return generator.choice(self.values, count, p=weights / weights.sum())


@dataclass(frozen=True)
class Lognormal(WorkLaw):
    """`sigma` is the standard deviation of the logarithm."""

    average: float
    sigma: float

    def mean(self) -> float:
        return self.average

    def log_mgf(self, tilt: float) -> float:
        return math.inf

    def draw(self, count: int, generator: np.random.Generator, tilt: float) -> Floats:
        return self.average * generator.lognormal(-(self.sigma**2) / 2, self.sigma, count)


@dataclass(frozen=True)
class Pareto(WorkLaw):
    """P(W > w) = (scale / w)^shape."""

    shape: float
    scale: float

    def mean(self) -> float:
        return self.shape * self.scale / (self.shape - 1) if self.shape > 1 else math.inf

    def log_mgf(self, tilt: float) -> float:
        return math.inf

    def draw(self, count: int, generator: np.random.Generator, tilt: float) -> Floats:
        return self.scale * (1 + generator.pareto(self.shape, count))
