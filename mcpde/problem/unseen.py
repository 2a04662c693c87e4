"""Data that few walks meet, and what must be allowed for them until enough have."""

from collections.abc import Sequence
from typing import NamedTuple

ENOUGH = 30  # walks that meet it, after which the samples show its spread
UNDERRATED = 10  # how far the effect may exceed its rough estimate
RESOLVED = 1e-5  # the chance of the smallest spot that a guide's mesh can lead walks to


class Unseen(NamedTuple):
    name: str
    reason: str  # why it is left to the walks
    effect: float  # roughly what it adds to the solution
    chance: float  # that one walk meets it

    def allowance(self, walks: float) -> float:
        """What two walks that met it would change."""
        met = walks * self.chance
        return 0.0 if met >= ENOUGH else self.effect * min(2 / max(met, 1e-300), UNDERRATED)


def allowance(unseen: Sequence[Unseen], walks: float) -> float:
    return sum(part.allowance(walks) ** 2 for part in unseen) ** 0.5 if unseen else 0.0


def for_guided(unseen: Sequence[Unseen]) -> tuple[Unseen, ...]:
    """Those that guided walks may miss too."""
    return tuple(part for part in unseen if part.chance < RESOLVED)


def unseen_warnings(unseen: Sequence[Unseen], walks: float, error: float) -> list[str]:
    """For spots that could move a value by its standard error, which is `error` at the least."""
    found = (
        f"{part.name} is concentrated, and too few walks met it, so the value may be far off: {part.reason}; "
        f"take at least {ENOUGH / max(part.chance, 1e-30):.0e} samples, or spread the same total more widely"
        for part in unseen
        if part.allowance(walks) > error / 4
    )
    return list({text.split(" is concentrated")[0]: text for text in found}.values())
