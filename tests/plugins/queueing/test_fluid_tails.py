import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import linalg

import mcpde
from mcpde_queueing.fluid.flow import build_flow
from mcpde_queueing.fluid.network import Model, Network
from mcpde_queueing.fluid.tilted import _projections
from mcpde_rbm import project, projection_workspace


def chance(model, expect, **settings):
    tables = {"model": {"kind": "fluid-network", **model}, "query": {"time": "stationary", "expect": expect}}
    result = mcpde.sample(tables, **{"seed": 1, "threads": 1, "rtol": 0.04, "max_seconds": 300} | settings)
    assert result.exact and not result.warnings
    return result


def stream(rate):
    return [{"rate": rate, "work": [{"station": 1, "law": "exponential", "mean": 1}]}]


@pytest.mark.parametrize(("load", "level"), [(0.8, 90), (0.2, 25), (0.02, 20)])
def test_the_work_in_an_mm1_queue(load, level):
    result = chance({"service_rates": [1], "arrivals": stream(load)}, f"y1 > {level}")
    assert abs(result.values[0] - load * math.exp((load - 1) * level)) < 4 * result.stderrs[0]
    assert result.method == "splitting"


@pytest.mark.parametrize("size", [2, 9])  # a few stations drain by a table, and more by pushes
def test_the_total_in_a_line_is_the_work_of_its_slowest_station(size):
    routing = [[station + 1, station, 1] for station in range(1, size)]
    model = {"service_rates": [1.6, *np.linspace(2, 3, size - 1)], "routing": routing, "arrivals": stream(1)}
    model["arrivals"][0]["work"][0]["station"] = size
    result = chance(model, " + ".join(f"y{station + 1}" for station in range(size)) + " > 50", rtol=0.06)
    assert abs(result.values[0] - math.exp(-50 * 0.6 / 1.6) / 1.6) < 4 * result.stderrs[0]


def test_the_table_of_projections_is_the_skorokhod_map():
    routing = [[0, 0.6, 0.3], [0.5, 0, 0.4], [0.3, 0.3, 0]]
    flow = build_flow(Network(Model(service_rates=[2, 2, 2], routing=routing, arrivals=stream(0.1)), Path()))
    table = _projections(flow)[:, :, :3]
    for short in np.random.default_rng(1).normal(size=(50, 3)):
        pushed, pushes = short.copy(), np.zeros(3)
        project(pushed, pushes, flow.reflection, projection_workspace(3))
        assert short + short @ table[(pushes > 0) @ [1, 2, 4]] == pytest.approx(pushed, abs=1e-12)


def test_a_server_that_breaks_down():
    """With exponential work the tail is a sum of exponentials, from the fluid queue in which work flows in slowly."""
    rate, fails, mends = 0.4, 0.1, 0.6
    # The states: up, down, and each of them while an arrival's work flows in at unit rate.
    generator = np.array([[0, fails, rate, 0], [mends, 0, 0, rate], [1, 0, 0, 0], [0, 1, 0, 0]])
    generator -= np.diag(generator.sum(axis=1))
    moving = [0, 2, 3]
    censored = generator[np.ix_(moving, moving)] + np.outer(generator[moving, 1], generator[1, moving]) / (mends + rate)
    values, vectors = np.linalg.eig((censored / [-1, 1, 1]).T)
    modes = vectors[:, np.argsort(values)[:2]]
    shares = mends / (fails + mends) * np.array([1, rate, rate * fails / mends])
    above = modes @ (np.linalg.solve(modes[1:], shares[1:]) * np.exp(np.sort(values)[:2] * 45))
    truth = above[0] + above @ generator[moving, 1] / (mends + rate)
    model = {"environment": [[-fails, fails], [mends, -mends]], "service_rates": [[1], [0]], "arrivals": stream(rate)}
    result = chance(model, "y1 > 45")
    assert truth < 1e-7 and abs(result.values[0] - truth) < 4 * result.stderrs[0]


def rare_batches(rates, means, level):
    """A line in which each station has its own stream, and the chance of its total by Pollaczek and Khinchine."""
    works = [[{"station": station, "law": "exponential", "mean": mean}] for station, mean in enumerate(means, 1)]
    arrivals = [{"rate": rate, "work": work} for rate, work in zip(rates, works, strict=True)]
    loads, speeds = np.multiply(rates, means), 1 / np.array(means)
    truth = loads @ linalg.expm((np.outer(speeds, loads) - np.diag(speeds)) * level).sum(axis=1)
    return {"service_rates": [1.5, 1], "routing": [[0, 1], [0, 0]], "arrivals": arrivals}, truth


@pytest.mark.parametrize(
    ("rates", "means", "level"),
    [([0.8, 4e-7], [0.4, 23], 220), ([0.1, 5e-8], [3, 12], 88), ([1e-3, 0.8], [0.8, 0.3], 12)],
)
def test_rare_and_large_arrivals(rates, means, level):
    model, truth = rare_batches(rates, means, level)
    result = chance(model, f"y1 + y2 > {level}", rtol=0.05)
    assert abs(result.values[0] - truth) < 4 * result.stderrs[0]


def test_a_way_that_needs_no_rare_arrival_is_missed_without_its_own_stratum(monkeypatch):
    monkeypatch.setattr("mcpde_queueing.fluid.tail.BELOW_ROUNDING", 1e-9)
    model, truth = rare_batches([0.1, 5e-8], [3, 12], 85)
    result = chance(model, "y1 + y2 > 85")
    assert truth - result.values[0] > 4 * result.stderrs[0]


def modulated_tail(generator, service, rate, level):
    """As in the test of a breakdown, for any environment in whose states the server moves."""
    count, identity = len(service), np.eye(len(service))
    whole = np.block([[generator - rate * identity, rate * identity], [identity, -identity]])
    with mpmath.workdps(40):
        whole = mpmath.matrix(whole.tolist())
        for row in range(2 * count):
            whole[row, row] -= mpmath.fsum(whole[row, :])
        slopes = mpmath.diag([-1 / mpmath.mpf(speed) for speed in service] + [1] * count)
        values, modes = mpmath.eig((whole * slopes).T)
        *falling, steady = sorted(range(2 * count), key=lambda k: mpmath.re(values[k]))[: count + 1]
        shares = modes[:, steady] / mpmath.fsum(modes[:count, steady])
        rising = mpmath.matrix([[modes[count + row, k] for k in falling] for row in range(count)])
        sizes = mpmath.lu_solve(rising, shares[count:, 0])
        terms = zip(sizes, falling, strict=True)
        return float(
            mpmath.re(sum(a * mpmath.exp(values[k] * level) * mpmath.fsum(modes[:count, k]) for a, k in terms))
        )


def two_machines(fails, mends):
    one, other = ([[-down, down], [up, -up]] for down, up in zip(fails, mends, strict=True))
    return np.kron(one, np.eye(2)) + np.kron(np.eye(2), other)


@pytest.mark.parametrize(("fails", "mends", "level"), [([1e-6, 1e-7], [0.05, 0.1], 50), ([1e-4, 1e-3], [0.1, 0.1], 70)])
def test_machines_that_seldom_break_down(fails, mends, level):
    generator, service = two_machines(fails, mends), [1, 0.6, 0.45, 0.05]
    model = {"environment": generator, "service_rates": np.c_[service], "arrivals": stream(0.55)}
    result = chance(model, f"y1 > {level}", rtol=0.05)
    assert abs(result.values[0] - modulated_tail(generator, service, 0.55, level)) < 4 * result.stderrs[0]
