import math
from pathlib import Path

import numpy as np
import pytest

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
