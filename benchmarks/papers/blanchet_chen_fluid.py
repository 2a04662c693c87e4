"""Table 1 of Blanchet and Chen (2015): ten fluid stations in tandem, from 10,000 exact stationary draws."""

import numpy as np

import mcpde

rates = np.linspace(1.55, 1.1, 10)
model = {
    "kind": "fluid-network",
    "service_rates": rates,
    "routing": np.eye(10, k=1),
    "arrivals": [{"rate": 1, "work": [{"station": 1, "law": "exponential", "mean": 1}]}],
}
expect = [f"y{station}^{power}" for station in range(1, 11) for power in (1, 2)]
result = mcpde.sample({"model": model, "query": {"time": "stationary", "expect": expect}}, samples=10_000, seed=1)

# The first k stations together hold the workload of an M/M/1 queue served at the rate of the last of them.
means = np.diff(1 / (rates - 1), prepend=0)
# By closed form. After the first station, the paper's "true" second moments are slightly too high.
squares = [10.24793, 0.15928, 0.23210, 0.35322, 0.56760, 0.97830, 1.85185, 4.00000, 10.55556, 39.25926]

print("station   E y, with 95% margin     true    E y², with 95% margin     true")
values, margins = result.values.reshape(10, 2), 1.96 * result.stderrs.reshape(10, 2)
for station, truths in enumerate(zip(means, squares, strict=True)):
    cells = (f"{values[station, k]:14.4f} ± {margins[station, k]:.4f} {truths[k]:8.4f}" for k in range(2))
    print(f"{station + 1:7}" + " ".join(cells))
print(f"sampling took {result.seconds['sampling']:.2f} s; the paper's took a few minutes")
