"""A pollutant is spilt in a canal, 400 m above a water intake. When does it arrive? Units are metres and minutes.

python examples/spill-arrival.py
"""

from matplotlib.figure import Figure

import mcpde

canal = mcpde.Problem(
    domain={"box": [[0, 500], [0, 20]]},
    equation={"diffusivity": [300, 3], "drift": [6, 0]},
    boundary=[{"name": "intake", "where": "x == 500", "kind": "absorbing"}, {"kind": "reflecting"}],
    query={"points": [[100, 5]]},
)
minutes = mcpde.exits(canal, samples=20_000, seed=1).time

# The mean time of arrival, and the share that arrives within half an hour.
observed = [minutes, minutes < 30]
values = [each.mean() for each in observed]
stderrs = [each.std(ddof=1) / len(each) ** 0.5 for each in observed]
print(f"The mean time of arrival is {values[0]:.1f} ± {stderrs[0]:.1f} minutes.")
print(f"{values[1]:.1%} ± {stderrs[1]:.1%} arrives within half an hour.")

figure = Figure((7, 4), layout="constrained")
axis = figure.add_subplot(xlabel="minutes after the spill", ylabel="share that arrives in a minute", xlim=(0, 200))
axis.hist(minutes, bins=range(0, 1000, 4), density=True)
figure.savefig("spill-arrival.png", dpi=130)
