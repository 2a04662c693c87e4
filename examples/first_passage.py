"""When does a drifting particle reach the far end of a channel? Raw exits, tested against the exact law."""

import numpy as np
from scipy import stats

import mcpde
from mcpde.laws import Interval

channel = mcpde.Problem(
    domain={"box": [[0, 5], [0, 1], [0, 1]]},
    equation={"sigma": 1, "drift": [0.8, 0, -2]},
    boundary=[{"name": "outlet", "where": "x == 5", "kind": "absorbing"}, {"kind": "reflecting"}],
    query={"points": [[1, 0.5, 0.5]]},
)
exits = mcpde.exits(channel, samples=5000, seed=1)

counts, edges = np.histogram(exits.time, bins=np.arange(0, 16))
for count, edge in zip(counts, edges, strict=False):
    print(f"{edge:2d} to {edge + 1:2d}  {'#' * (count // 25)}")

along = Interval(0, 5, ("reflecting", "absorbing"), drift=0.8)
print(f"mean time {exits.time.mean():.3f} ± {stats.sem(exits.time):.3f}, exactly {along.mean_exit_time(1):.3f}")
print(f"Kolmogorov–Smirnov p = {stats.kstest(exits.time, lambda time: along.exit_probability(time, 1)).pvalue:.2f}")
print(f"mean height at the outlet {exits.place[:, 2].mean():.3f}")
