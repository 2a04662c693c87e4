"""The one-dimensional factors of Proposition 1, for a standard motion on (0, 1) with its own ends in each row.

An end is -1 if it absorbs and 1 if it reflects: the sign of the mirror image in it. `mcpde.laws.Interval` gives the
same laws for one pair of ends, with drift too, but at a hundred times the cost.
"""

import math

from mcpde.compiled import hot

LONG_TIME = 0.25  # from here on, modes converge faster than images
MODES = 5
NEGLIGIBLE = 120.0  # twice the e-folds by which an image must be weaker than the first to be left out


@hot
def density(time: float, start: float, place: float, low: float, high: float) -> float:
    """Of being at `place`, and not yet absorbed."""
    total = 0.0
    if time < LONG_TIME:
        for image in range(-2, 4):
            direct, mirrored = place - start - 2 * image, place + start - 2 * image
            if min(direct * direct, mirrored * mirrored) <= (place - start) ** 2 + NEGLIGIBLE * time:
                pair = math.exp(-direct * direct / (2 * time)) + low * math.exp(-mirrored * mirrored / (2 * time))
                total += pair * (low * high if image % 2 else 1.0)
        return max(total, 0.0) / math.sqrt(math.tau * time)
    phase = (1 - low) * math.pi / 4
    for mode in range(MODES):
        wave = math.pi * (mode + (2 - low - high) / 4)
        shapes = math.cos(wave * start - phase) * math.cos(wave * place - phase)
        total += (2.0 if wave else 1.0) * shapes * math.exp(-wave * wave * time / 2)
    return max(total, 0.0)


@hot
def exit_density(time: float, gap: float, far: float) -> float:
    """Of being absorbed at `time` by the end that is `gap` away. `far` is the other end."""
    total = 0.0
    if time < LONG_TIME:
        for image in range(-3, 4):
            distance = gap + 2 * image
            if distance * distance <= gap * gap + NEGLIGIBLE * time:
                total += distance * math.exp(-distance * distance / (2 * time)) * (-far if image % 2 else 1.0)
        return max(total, 0.0) / math.sqrt(math.tau * time) / time
    for mode in range(MODES):
        wave = math.pi * (mode + (3 - far) / 4)
        total += wave * math.sin(wave * gap) * math.exp(-wave * wave * time / 2)
    return max(total, 0.0)
