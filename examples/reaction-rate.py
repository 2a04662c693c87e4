"""How often does a molecule cross the barrier of a double well, and how good is Kramers' formula for that?

python examples/reaction-rate.py
"""

import numpy as np
from matplotlib.figure import Figure

import mcpde

heights = np.array([6, 12, 24])  # in kT
times = []
for height in heights:
    well = mcpde.Problem(
        domain={"box": [[-np.inf, 1]]},
        equation={"potential": f"{height} * (x^2 - 1)^2"},
        boundary={"kind": "absorbing"},
        query={"points": [[-1]], "expect": "t"},
    )
    times += mcpde.solve(well, rtol=0.01, seed=1).estimates

# Kramers: the root of the curvatures in the well and on the barrier, over 2π, times exp(-height).
kramers = np.sqrt(8 * heights * 4 * heights) / (2 * np.pi) * np.exp(-heights)
values = [time.value * rate for time, rate in zip(times, kramers, strict=True)]
stderrs = [np.hypot(time.stderr, time.bias) * rate for time, rate in zip(times, kramers, strict=True)]
for height, time, value in zip(heights, times, values, strict=True):
    print(f"{height} kT: the rate is {time.details['rate']:.3g}, and Kramers' is {value - 1:.1%} higher.")

figure = Figure((7, 4), layout="constrained")
axis = figure.add_subplot(xlabel="height of the barrier, in kT", ylabel="Kramers' rate over the true one")
axis.errorbar(heights, values, 2 * np.array(stderrs), fmt="o-", capsize=3)
axis.axhline(1, color="grey", linewidth=0.8)
figure.savefig("reaction-rate.png", dpi=130)
