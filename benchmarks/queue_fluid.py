"""The cost of an exact stationary draw of a fluid network, by its size and its load.

Run it with no arguments, or with the sizes to try.
"""

import sys
import time

import numpy as np

import mcpde

SECONDS = 0.3
LOADS = (0.5, 0.8, 0.9, 0.98)


def unit_jobs(station: int, rate: float) -> dict:
    return {"rate": rate, "work": [{"station": station, "law": "exponential", "mean": 1}]}


def tandem(size: int, load: float) -> dict:
    """One stream through ever slower stations, as in Blanchet and Chen. The last has the given load."""
    rates = np.linspace(1.5, 1, size) / load
    return {"service_rates": rates, "routing": np.eye(size, k=1), "arrivals": [unit_jobs(1, 1)]}


def ring(size: int, load: float) -> dict:
    """Every station has its own stream and the given load, and sends 30% of its output to the next."""
    arrivals = [unit_jobs(station + 1, 0.7 * load) for station in range(size)]
    return {"service_rates": np.ones(size), "routing": 0.3 * np.roll(np.eye(size), 1, axis=1), "arrivals": arrivals}


def milliseconds(model: dict) -> str:
    tables = {"model": {"kind": "fluid-network", **model}, "query": {"time": "stationary", "expect": "y1"}}
    samples = 2
    while True:
        started = time.process_time()
        try:
            result = mcpde.sample(tables, samples=samples, seed=1, threads=1)
        except mcpde.InputError as error:
            if "forgets too slowly" not in str(error):
                raise
            return "refused"
        seconds = time.process_time() - started
        seconds *= result.seconds["sampling"] / sum(result.seconds.values())
        if seconds > SECONDS:
            return f"{float(f'{1e3 * seconds / samples:.2g}'):g}"
        samples *= 4


def main() -> None:
    milliseconds(tandem(2, 0.5))  # compiles
    print(
        f"| ms a draw | stations | {' | '.join(f'load {load:.0%}' for load in LOADS)} |\n|{'---|' * (2 + len(LOADS))}"
    )
    for family in (tandem, ring):
        for size in [int(word) for word in sys.argv[1:]] or (2, 10, 30, 100):
            cells = " | ".join(milliseconds(family(size, load)) for load in LOADS)
            print(f"| {family.__name__} | {size} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
