"""Cost and accuracy on networks, most of them of product form, whose law is known.

Run it with no arguments, or with some of: draws steps tails.
"""

import itertools
import math
import multiprocessing
import resource
import sys
import time

import numpy as np
from scipy import linalg, optimize, sparse

import mcpde

TAIL = 1e-9


def timed(model: dict, expect: list[str] | None, **settings: object) -> tuple[mcpde.Result, float]:
    tables = {"model": model, "query": {"time": "stationary", "expect": expect}}
    started = time.process_time()
    result = mcpde.sample(tables, **{"seed": 1, "threads": 1, "max_seconds": 3600} | settings)
    return result, time.process_time() - started


def five_routes(generator: np.random.Generator, in_line: bool) -> np.ndarray:
    """Feedback has the spectral radius 0.7."""
    routing = generator.random((5, 5)) * (generator.random((5, 5)) < 0.6) * (1 - np.eye(5))
    return np.eye(5, k=1) if in_line else routing * 0.7 / max(np.abs(np.linalg.eigvals(routing)).max(), 0.1)


def five_stations(seed: int, in_line: bool) -> tuple[dict, np.ndarray]:
    """At loads of 0.5 to 0.9. Also the rates of the exponentials."""
    generator = np.random.default_rng(seed)
    while True:
        routing = five_routes(generator, in_line)
        reflection, variance, spare = np.eye(5) - routing.T, generator.uniform(1, 3, 5), generator.uniform(0.1, 0.5, 5)
        covariance = (reflection * variance + (reflection * variance).T) / 2
        if routing.sum(axis=1).max() <= 1 and np.linalg.eigvalsh(covariance)[0] > 0.05:
            model = {"kind": "rbm", "drift": -reflection @ spare, "covariance": covariance, "reflection": reflection}
            return model, 2 * spare / variance


def jackson(size: int, in_line: bool) -> dict:
    """Every load is 0.8, so every mean is 4. If not in line, each station sends a quarter to each of three others."""
    generator, arrivals = np.random.default_rng(0), np.eye(1, size)[0] if in_line else np.ones(size)
    routes = [[k, k + 1, 1] for k in range(size - 1)]
    if not in_line:
        routes = [[k, other, 0.25] for k in range(size) for other in generator.choice(size, 3, replace=False)]
    sources, targets, shares = np.transpose(routes)
    routing, flows = sparse.csr_array((shares, (sources.astype(int), targets.astype(int))), (size, size)), np.ones(size)
    for _ in range(200):
        flows = arrivals + flows @ routing
    rates = {"arrival_rates": arrivals, "service_rates": flows / 0.8}
    return {"kind": "queueing-network", **rates, "routes": np.add(routes, [1, 1, 0])}


def all_alike(loads: list[float]) -> tuple[dict, np.ndarray]:
    """Five stations with equal flows, each of which sends 70% to the others."""
    reflection, spare = np.eye(5) - 0.7 * (1 - np.eye(5)) / 4, 1 / np.array(loads) - 1
    return {"kind": "rbm", "drift": -reflection @ spare, "covariance": 2 * reflection, "reflection": reflection}, spare


def draws(count: int = 500) -> None:
    print("| network | a whole draw | at the work limit | mean / truth | a sample with a random tolerance |")
    print("|---|---|---|---|---|")
    networks = {f"random {seed + 1}": five_stations(seed, False) for seed in range(3)}
    networks |= {"all at 0.9": all_alike([0.9] * 5), "three at 0.9, two at 0.1": all_alike([0.9] * 3 + [0.1] * 2)}
    for goal in ({"samples": 2}, {"rtol": 0.03, "method": "bracket"}):
        timed(networks["all at 0.9"][0], ["y1"], **goal)
    for name, (model, rates) in networks.items():
        total = " + ".join(f"{rate / 5} * y{station + 1}" for station, rate in enumerate(rates))
        whole, seconds = timed(model, [total], samples=count)
        limited = [warning.split()[0] for warning in whole.warnings if "limit of work" in warning] or [0]
        ratio = f"{whole.values[0]:.2f} ± {whole.stderrs[0]:.2f}"
        rough, rough_seconds = timed(model, [total], rtol=0.005, method="bracket")
        each = f"{1000 * rough_seconds / rough.estimates[0].samples:.2g} ms"
        print(f"| {name} | {1000 * seconds / count:.2g} ms | {limited[0]} of {count} | {ratio} | {each} |", flush=True)


def unequal(size: int, in_line: bool) -> dict:
    """The same routes with no product form: loads from 0.6 to 0.85, and squared variabilities from 0.25 to 2."""
    model, generator = jackson(size, in_line), np.random.default_rng(1)
    rates = model["service_rates"] * 0.8 / generator.uniform(0.6, 0.85, size)
    service_scv, arrival_scv = generator.uniform(0.25, 2, (2, size))
    return model | {"service_rates": rates, "service_scv": service_scv, "arrival_scv": arrival_scv}


def stepped(shape: str, is_known: bool, size: int) -> str:
    """Where the means are not known, each run is held against the average of the others."""
    model = (jackson if is_known else unequal)(size, shape == "line")
    timed(jackson(10, True), None, method="stepping", samples=2)
    seeds = {10: 30, 100: 10, 300: 4, 1000: 3}.get(size, 1)
    results, seconds = zip(
        *(timed(model, None, method="stepping", rtol=0.05, seed=k) for k in range(seeds)), strict=True
    )
    values, errors = np.array([[each.values, each.stderrs] for each in results]).transpose(1, 0, 2)
    reach = np.array([[(one.ci[1] - one.ci[0]) / 2 for one in each.estimates] for each in results])
    bias = np.mean([one.bias / one.value for each in results for one in each.estimates])
    gaps = values - 4 if is_known else (values - values.mean(axis=0)) * math.sqrt(seeds / max(seeds - 1, 1))
    held = f"{np.mean(abs(gaps) < reach):.1%} | {np.max(abs(gaps) / errors):.1f}" if is_known or seeds > 1 else "| "
    error = f"{values.mean() / 4 - 1:+.1%}" if is_known else ""
    name = shape if is_known else f"unequal {shape}"
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return f"| {name} | {size:,} | {np.mean(seconds):.2f} | {memory:.0f} | {error} | {bias:.1%} | {seeds} | {held} |"


def steps() -> None:
    print("| network | stations | seconds | peak MB | mean error | mean bias shown | runs | covered | worst miss |")
    print("|---" * 9 + "|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:  # for each row's own peak
        for shape, sizes in (("tangle", (10, 100, 1000, 10_000)), ("line", (100, 300, 1000, 10_000))):
            for is_known, size in itertools.product((True, False), sizes):
                print(fresh.apply(stepped, (shape, is_known, size)), flush=True)


def level_for(rates: np.ndarray) -> float:
    """That a sum of exponentials passes with the chance TAIL."""
    phases = np.diag(-rates) + np.diag(rates[:-1], 1)
    return optimize.brentq(lambda at: math.log(linalg.expm(phases * at)[0].sum() / TAIL), 1, 60 / rates.min())


def five_of_kind(kind: str, seed: int) -> tuple[dict, np.ndarray]:
    """Every fourth is a line. Also the rates at which the stations' tails fall: roughly, unless in product form."""
    generator, in_line = np.random.default_rng([seed, 7]), seed % 4 == 3
    if kind == "product form":
        return five_stations(seed, in_line)
    while (routing := five_routes(generator, in_line)).sum(axis=1).max() > 1:
        pass
    reflection, loads = np.eye(5) - routing.T, generator.uniform(0.5, 0.9, 5)
    if kind == "rbm":
        factor, variance = generator.normal(size=(5, 8)), generator.uniform(1, 3, 5)
        factor *= np.sqrt(variance / (factor**2).sum(axis=1))[:, None]
        model = {"drift": -reflection @ (1 - loads), "covariance": factor @ factor.T, "reflection": reflection}
        return {"kind": kind, **model}, 2 * (1 - loads) / variance
    arrivals, model = np.eye(5)[0] if in_line else generator.uniform(0.2, 1, 5), {"kind": kind, "routing": routing}
    if kind == "queueing-network":
        model |= {"arrival_rates": arrivals, "service_rates": np.linalg.solve(reflection, arrivals) / loads}
        return model | {key: generator.uniform(0.3, 2, 5) for key in ("arrival_scv", "service_scv")}, 1 - loads
    arrivals = np.append(1, generator.uniform(0.1, 0.4, 4)) if in_line else arrivals
    means = generator.uniform(0.5, 2, 5)
    works = [[{"station": station, "law": "exponential", "mean": mean}] for station, mean in enumerate(means, 1)]
    model["arrivals"] = [{"rate": rate, "work": work} for rate, work in zip(arrivals, works, strict=True)]
    return model | {"service_rates": np.linalg.solve(reflection, arrivals * means) / loads}, (1 - loads) / means


def rough_level(model: dict, total: str, level: float) -> float:
    """That `total` passes with a chance near TAIL."""
    while "splitting" not in (rough := timed(model, [f"{total} > {level}"], samples=32)[0]).method:
        level *= 2
    return level * math.log(TAIL) / math.log(rough.values[0])


def tails(seeds: range = range(300, 316)) -> None:
    """One station of each network, and a sum of two to five."""
    print("| networks | events | median seconds | 9 in 10 | worst | errors, in standard errors |\n" + "|---" * 6 + "|")
    for kind in ("product form", "rbm", "queueing-network", "fluid-network"):
        times, scores = [], []
        for seed in seeds:
            (model, rates), generator = five_of_kind(kind, seed), np.random.default_rng(seed)
            for stations in (generator.choice(5, generator.integers(2, 6), replace=False), [generator.integers(5)]):
                total, level = " + ".join(f"y{station + 1}" for station in stations), level_for(rates[stations])
                if kind != "product form":
                    level = rough_level(model, total, level)
                elif not times:
                    rough_level(model, total, level)  # which compiles
                result, seconds = timed(model, [f"{total} > {level}"], rtol=0.05, seed=seed)
                times.append(seconds)
                scores.append((result.values[0] - TAIL) / result.stderrs[0])
        spread = " | ".join(f"{seconds:.1f}" for seconds in np.quantile(times, (0.5, 0.9, 1)))
        errors = f"{np.mean(scores):+.2f} ± {np.std(scores):.2f}, at most {np.abs(scores).max():.1f}"
        print(f"| {kind} | {len(times)} | {spread} | {errors if kind == 'product form' else ''} |", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("steps", "tails", "draws"):
        {"draws": draws, "steps": steps, "tails": tails}[part]()
        print()
