"""Solves for the logarithm of a chain's value, so that nothing underflows and steep tails keep their shape."""

import math
from collections.abc import Callable

import numpy as np

from mcpde.arrays import Floats
from mcpde.guides.chain import Chain, growth
from mcpde.tiling.meshes.mesh import Mesh

NOTHING = -1e18  # the logarithm of 0
HEADROOM = 1e290  # the linear solve starts this high, to have twice the range
MOST_ITERATIONS = 12
RUNG = 1.4  # the ratio of one time left to the last


def logarithm(values: Floats) -> Floats:
    return np.log(values, out=np.full(len(values), NOTHING), where=values > 0)


def solve_steady(mesh: Mesh, chain: Chain) -> Floats:
    """Starts from the linear equations, with the rates of Scharfetter and Gummel (1969)."""
    chain = chain._replace(loss=np.maximum(chain.loss, 0))
    twice = np.clip(2 * chain.tilt, -600, None)
    rate = chain.rate * np.divide(twice, -np.expm1(-twice), out=np.ones(len(twice)), where=twice != 0)
    given = np.where(chain.fixed, chain.value, chain.income)
    if not given.any():
        return np.full(len(given), NOTHING)
    linear = linear_solver(mesh, chain, rate, chain.loss)(given / given.max() * HEADROOM)
    known = np.isfinite(linear) & (linear > 1e-300)
    distance, nearest = mesh.nearest_of(np.flatnonzero(known))
    logs = logarithm(np.where(known, linear, 0))[nearest] + math.log(given.max()) - math.log(HEADROOM)
    logs = np.maximum(logs - np.minimum(distance, 1e3) / mesh.spacing.mean(), NOTHING)
    return _newton(mesh, chain, np.where(np.isfinite(distance), logs, NOTHING), logs, 0.0, logs.max() + 1)


def ladder(horizon: float, first: float, longest: float) -> Floats:
    """Times left, from about `first` to the horizon."""
    times = [horizon]
    while times[-1] > first:
        times.append(max(times[-1] / RUNG, times[-1] - longest))
    return np.array(times[::-1])


def solve_timed(mesh: Mesh, chain_at: Callable[[int], Chain], final: Floats, times: Floats, known: Floats) -> Floats:
    """Shape (times, nodes). `times` are the times left, and `chain_at` takes an index into them. The first
    levels are `known`."""
    levels = np.full((len(times), len(final)), NOTHING)
    earlier, paying, steady_steps = logarithm(final), np.zeros(len(final), bool), 0
    speedup = np.ones(len(final))
    for level, step in enumerate(np.diff(times, prepend=0.0)):
        chain = chain_at(level)
        data = np.where(chain.fixed, chain.value, chain.income * step)
        if level < len(known):
            earlier = levels[level] = known[level]
            paying, steady_steps = data > 0, steady_steps + 1
            continue
        if level == 0 or ((data > 0) & ~paying).any():
            # News spreads by one node an iteration, unless the first guess already has it.
            fresh = np.maximum(logarithm(data), np.where(chain.fixed | (level > 0), NOTHING, earlier))
            distance, nearest = mesh.nearest_of(np.flatnonzero(fresh > NOTHING))
            spread = np.maximum(fresh[nearest] - distance**2 / (2 * step), NOTHING / 4)
            spread[np.isinf(distance)] = NOTHING
            earlier = np.maximum(earlier, spread)
            steady_steps = 0
        paying = data > 0
        top = max(earlier.max(), logarithm(data).max()) + max(-chain.loss.min() * step, 0.0) + 1
        guess, anchor, pull = earlier, earlier, 1 / step
        if steady_steps >= 2:
            guess, anchor, pull = _extrapolated(levels[level - 2], earlier, times[level - 2 : level + 1], top - 1)
        speedup = (speedup + _speedup(mesh, chain, earlier)) / 2 if steady_steps else np.ones(len(final))
        chain = chain._replace(rate=chain.rate * speedup[mesh.links[0]])
        earlier = levels[level] = _newton(mesh, chain, guess, anchor, pull, top)
        steady_steps += 1
    return levels


def _speedup(mesh: Mesh, chain: Chain, logs: Floats) -> Floats:
    """A factor on each node's rates. Where the logarithm is steep, `growth` looks uphill only, which is accurate to
    first order; this brings its result to that of central differences."""
    (tail, head), count, known = mesh.links, len(logs), logs > NOTHING
    rise = np.where(known[head] & known[tail], logs[head] - logs[tail], 0.0)
    slopes = np.einsum("sc,scd->ds", (logs * known)[mesh.simplices], mesh.gradients) * mesh.volume
    slope = np.column_stack([mesh.share_out(mesh.simplices, part) / mesh.mass for part in slopes])
    shifted = slope + chain.pull
    squares = [np.einsum("ni,nij,nj->n", vector, chain.covariance, vector) / 2 for vector in (shifted, chain.pull)]
    central = np.bincount(tail, chain.rate * rise, count) + squares[0] - squares[1]
    uphill = np.bincount(tail, chain.rate * (growth(rise + chain.tilt)[0] - growth(chain.tilt)[0]), count)
    trust = np.clip(2 * np.linalg.norm(shifted, axis=1) * mesh.spacing - 1, 0, 1)
    trust *= known & (np.bincount(tail, ~known[head], count) == 0) & (uphill > 0)
    return 1 + trust * np.clip(central / np.maximum(uphill, 1e-9) - 1, -0.4, 1.0)


def _extrapolated(older: Floats, newer: Floats, times: Floats, top: float) -> tuple[Floats, Floats, float]:
    """A guess, and the derivative as pull * (next - anchor). That is exact for a + b t + c / t, which holds both
    the decay of a long survival and the Gaussian tail of a short horizon."""
    a, b, c = times
    weight_a, weight_b = a * (c - b) / (c * (b - a) * (c - a)), -b * (c - a) / (c * (b - a) * (c - b))
    pull, change = -(weight_a + weight_b), newer - older
    ceiling = np.maximum(top - (top - newer) * (b / c) ** 2, newer)
    ahead = np.where(change > 0, a / c, 1.0) * (c - b) / (b - a)
    return np.minimum(newer + change * ahead, ceiling), np.minimum(newer + change * weight_a / pull, ceiling), pull


def _newton(mesh: Mesh, chain: Chain, logs: Floats, anchor: Floats, pull: float, top: float) -> Floats:
    """Solves generator(value) / value = pull * (logs - anchor). The equations are convex and monotone."""
    (tail, head), count = mesh.links, len(logs)
    logs = np.where(chain.fixed, logarithm(chain.value), np.maximum(logs, NOTHING))
    idle, income = growth(chain.tilt)[0], logarithm(chain.income)
    # Below this, the income alone would lift a node faster than anything can pull it down.
    drain = np.bincount(tail, chain.rate * (1 + idle), count) + np.abs(chain.loss) + pull
    least = np.where(chain.income > 0, income - np.log(drain + 1e-300) - 3, NOTHING)
    for _ in range(MOST_ITERATIONS):
        logs = np.maximum(logs, least)
        moving = ~chain.fixed & (logs > NOTHING)
        gain, slope = growth(
            np.where(logs[head] > NOTHING, logs[head] - logs[tail] + chain.tilt, -700.0) * moving[tail]
        )
        earning = np.exp(np.where(chain.income > 0, income - logs, -np.inf))
        excess = np.bincount(tail, chain.rate * (gain - idle), count) + earning - chain.loss - pull * (logs - anchor)
        change = linear_solver(mesh, chain._replace(fixed=~moving), chain.rate * slope, earning + pull)(excess * moving)
        if not np.isfinite(change).all():
            break
        # Far from the solution the tangent can be nearly flat, and a full step would go astray.
        change = np.maximum(change, -3 - (top - logs) / 2)
        logs = np.where(moving, np.clip(logs + change, NOTHING / 4, top), logs)
        if (np.abs(change) < 0.3 + 0.02 * (top - logs))[logs > top - 2000].all():
            break
    return logs


def linear_solver(mesh: Mesh, chain: Chain, rate: Floats, loss: Floats) -> Callable[[Floats], Floats]:
    """Elimination along the diagonal of an M-matrix, which subtracts nowhere else."""
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    (tail, head), nodes = mesh.links, np.arange(len(loss))
    diagonal = np.where(chain.fixed, 1.0, (np.bincount(tail, rate, len(nodes)) + loss) * (1 + 1e-14) + 1e-9)
    share = rate / diagonal[tail]
    used = ~chain.fixed[tail] & (share > 1e-13) | ~chain.fixed[tail] & (chain.tilt < -1) & (share > 0)
    entries = (np.r_[np.ones(len(nodes)), -share[used]], (np.r_[nodes, tail[used]], np.r_[nodes, head[used]]))
    options = {"SymmetricMode": True, "Equil": False}
    try:
        factors = splu(csc_matrix(entries), "MMD_AT_PLUS_A", diag_pivot_thresh=0, panel_size=1, options=options)
    except RuntimeError:
        return lambda given: np.full(len(given), np.nan)
    return lambda given: np.asarray(factors.solve(given / diagonal))
