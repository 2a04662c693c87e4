"""The Brownian model of the gallery's plant, beside a simulation of its jobs. Needs the package ciw."""

import csv
from pathlib import Path

import ciw
import numpy as np

import mcpde

EXAMPLES = Path(__file__).parents[1] / "examples"
RUNS, WARM_UP, END = 10, 300, 3300  # hours


def rows_of(name: str) -> list[list[str]]:
    return list(csv.reader((EXAMPLES / name).read_text(encoding="utf-8").splitlines()))[1:]


names, *columns = zip(*rows_of("plant-stations.csv"), strict=True)
arrivals, services, arrival_scv, service_scv = ([float(cell or 0) for cell in column] for column in columns)
routing = np.zeros((len(names), len(names)))
for source, target, share in rows_of("plant-routes.csv"):
    routing[names.index(source), names.index(target)] = float(share.rstrip("%")) / 100


def gamma(rate: float, scv: float) -> ciw.dists.Distribution | None:
    return ciw.dists.Gamma(1 / scv, scv / rate) if rate else None


def simulate(seed: int) -> list[list[float]]:
    """Each station's mean number of jobs, by Little's law, and its mean wait."""
    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions=list(map(gamma, arrivals, arrival_scv)),
        service_distributions=list(map(gamma, services, service_scv)),
        routing=routing.tolist(),
        number_of_servers=[1] * len(names),
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(END + WARM_UP)
    visits = [visit for visit in simulation.get_all_records() if WARM_UP < visit.arrival_date < END]
    node, wait, service = np.array([(visit.node - 1, visit.waiting_time, visit.service_time) for visit in visits]).T
    return [[(wait + service)[node == k].sum() / (END - WARM_UP), wait[node == k].mean()] for k in range(len(names))]


result = mcpde.sample(EXAMPLES / "plant.toml", rtol=0.01, seed=1)
runs = np.array([simulate(seed) for seed in range(RUNS)])
means, errors = runs.mean(axis=0), runs.std(axis=0, ddof=1) / RUNS**0.5
print("| station | load | jobs, mcpde | Ciw | hours of waiting, mcpde | Ciw |\n|---|---|---|---|---|---|")
for station, mean, error in zip(result.details["stations"], means, errors, strict=True):
    cells = [station["name"], f"{station['load']:.2f}"]
    for k, key in enumerate(("jobs", "waiting_time")):
        cells += [f"{station[key]:.2f}", f"{mean[k]:.2f} ± {error[k]:.2f}"]
    print(f"| {' | '.join(cells)} |")
