"""The Brownian model of a network of queues, beside a simulation of the queues themselves. Needs the package ciw."""

import ciw
import numpy as np

import mcpde

model = {
    "kind": "queueing-network",
    "arrival_rates": [0.68, 0],
    "arrival_scv": [1.5, 1],
    "service_rates": [1, 1.05],
    "service_scv": [0.5, 1.2],
    "routing": [[0, 1], [0.2, 0]],
}
result = mcpde.sample({"model": model, "query": {"time": "stationary"}}, samples=600, seed=1)


def gamma(rate: float, scv: float) -> ciw.dists.Distribution | None:
    return ciw.dists.Gamma(1 / scv, scv / rate) if rate else None


def simulate(seed: int, warm_up: float = 500, end: float = 4000) -> list[float]:
    """The mean number of jobs at each station."""
    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions=list(map(gamma, model["arrival_rates"], model["arrival_scv"])),
        service_distributions=list(map(gamma, model["service_rates"], model["service_scv"])),
        routing=np.array(model["routing"], float).tolist(),
        number_of_servers=[1, 1],
    )
    simulation = ciw.Simulation(network, tracker=ciw.trackers.NodePopulation())
    simulation.simulate_until_max_time(end)
    times, jobs = zip(*simulation.statetracker.history, strict=True)
    return np.diff(np.clip([*times, end], warm_up, end)) @ np.array(jobs) / (end - warm_up)


runs = np.array([simulate(seed) for seed in range(10)])
means, errors = runs.mean(axis=0), runs.std(axis=0, ddof=1) / len(runs) ** 0.5
print("station  utilisation  Brownian model  Ciw")
for k, load in enumerate(result.details["utilisation"]):
    brownian = f"{result.values[k]:.2f} ± {result.stderrs[k]:.2f}"
    print(f"{k + 1:<9}{load:<13.3f}{brownian:16}{means[k]:.2f} ± {errors[k]:.2f}")
print(result.notes[0])
