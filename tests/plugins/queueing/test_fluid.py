import math

import numpy as np
import pytest
from scipy import integrate, special

from mcpde import InputError
from mcpde_queueing import WorkLaw, fluid_path
from mcpde_queueing.fluid import draws as feeding
from mcpde_queueing.fluid import events
from queueing_support import alike, follows, near, run

UNIT = {"law": "exponential", "mean": 1}


def sample(model, time="stationary", samples=20_000, expect="y1", **settings):
    return run("fluid-network", model, {"time": time, "expect": expect}, samples, **settings)


def stream(rate, *work):
    return {"rate": rate, "work": [{"station": station, **law} for station, law in work]}


def single(rate, law=UNIT, **keys):
    return {"service_rates": [1], "arrivals": [stream(rate, (1, law))], **keys}


def workload_cdf(load):
    return lambda y: 1 - load * np.exp(-(1 - load) * y)


@pytest.mark.parametrize("load", [0.01, 0.5, 0.9])
def test_the_workload_of_m_m_1_with_its_atom(load):
    result = sample(single(load), expect="y1 == 0", samples=40_000)
    assert near(result, 1 - load)
    assert follows(result.draws["y1"], workload_cdf(load))


def test_a_queue_that_has_only_run_for_a_while_is_told_from_the_steady_state():
    assert not follows(sample(single(0.9), 200).draws["y1"], workload_cdf(0.9))
    assert follows(sample(single(0.5), 200).draws["y1"], workload_cdf(0.5))


class Poisson(WorkLaw):
    def mean(self):
        return 1.5

    def log_mgf(self, tilt):
        return 1.5 * math.expm1(min(tilt, 700))

    def draw(self, count, generator, tilt):
        return generator.poisson(1.5 * math.exp(tilt), count)


class Wald(WorkLaw):
    """Its transform stays finite up to where it ends, so a lightly loaded queue has no Cramér root."""

    def mean(self):
        return 1.0

    def log_mgf(self, tilt):
        return 0.2 * (1 - math.sqrt(1 - 10 * tilt)) if tilt < 0.1 else math.inf

    def draw(self, count, generator, tilt):
        return generator.wald(1 / math.sqrt(1 - 10 * tilt), 0.2, count)


@pytest.mark.parametrize(
    ("law", "rate", "moments"),
    [
        ({"law": "gamma", "shape": 0.3, "scale": 2}, 1.2, (0.6, 1.56, 7.176)),
        ({"law": "uniform", "low": 1, "high": 3}, 0.35, (2, 13 / 3, 10)),
        ({"law": "constant", "value": 2}, 0.4, (2, 4, 8)),
        ({"law": "empirical", "values": [0, 1, 1, 6]}, 0.35, (2, 9.5, 54.5)),
        ({"law": Poisson()}, 0.5, (1.5, 3.75, 11.625)),
        ({"law": Wald()}, 0.3, (1, 6, 91)),
    ],
)
def test_each_law_against_pollaczek_and_khinchine(law, rate, moments):
    idle = 1 - rate * moments[0]
    mean = rate * moments[1] / 2 / idle
    result = sample(single(rate, law), expect=["y1 == 0", "y1", "y1^2"], samples=100_000)
    assert near(result, [idle, mean, 2 * mean**2 + rate * moments[2] / 3 / idle])


def test_a_law_that_ignores_its_tilt_is_refused():
    class Careless(Poisson):
        def draw(self, count, generator, tilt):
            return super().draw(count, generator, 0)

    with pytest.raises(InputError, match="describe the same law"):
        sample(single(0.5, {"law": Careless()}))


def test_an_empirical_law_from_a_column(tmp_path):
    (tmp_path / "jobs.csv").write_text("id;job size\n1;0,5\n2;2,5\n")
    law = {"law": "empirical", "file": str(tmp_path / "jobs.csv"), "column": "job size"}
    assert near(sample(single(0.4, law)), 0.4 * 3.25 / 2 / 0.4)


def test_the_first_stations_of_a_tandem_hold_an_m_m_1_workload():
    rates, order = np.array([3, 2, 1.6, 1.25]), [2, 0, 3, 1]  # the stations are listed against the flow
    routing = np.eye(4, k=1)[np.ix_(order, order)]
    draws = sample({"service_rates": rates[order], "routing": routing, "arrivals": [stream(1, (2, UNIT))]}).draws
    totals = np.cumsum([draws[name] for name in ("y2", "y4", "y1", "y3")], axis=0)
    assert all(follows(total, workload_cdf(1 / rate)) for total, rate in zip(totals, rates, strict=True))


def test_many_queues_that_are_never_all_empty():
    loads = np.linspace(0.3, 0.7, 12)
    model = {"service_rates": [1] * 12, "arrivals": [stream(load, (k, UNIT)) for k, load in enumerate(loads, 1)]}
    result = sample(model, expect="y11 * y12", samples=4000)
    assert all(follows(result.draws[f"y{k}"], workload_cdf(load)) for k, load in enumerate(loads, 1))
    assert near(result, np.prod(loads[-2:] / (1 - loads[-2:])))


def test_feedback_to_the_same_station_slows_it():
    assert follows(sample(single(0.3, routing=[[0.5]])).draws["y1"], workload_cdf(0.6))


def test_a_modulated_queue_against_its_spectral_solution():
    generator = np.array([[-0.5, 0.5, 0], [0, -1, 1], [0.4, 0, -0.4]])
    arrivals, means, service = np.array([0.3, 2.5, 0.4]), np.array([1, 0.5, 2]), np.array([2, 1, 1.5])
    # Let each job flow in at rate 1 while the clock stands still: a Markov fluid queue with six states.
    chain = np.block([[generator - np.diag(arrivals), np.diag(arrivals)], [np.diag(1 / means), -np.diag(1 / means)]])
    rates, vectors = np.linalg.eig((chain / np.append(-service, np.ones(3))).T)
    modes = np.argsort(rates.real)[:3]
    limit = vectors[:, np.abs(rates).argmin()]
    limit = limit / limit[:3].sum()
    weights = np.linalg.solve(vectors[3:, modes], -limit[3:])

    law = {"law": "exponential", "mean": means.tolist()}
    model = {"environment": generator, "service_rates": service[:, None], "arrivals": [stream(arrivals, (1, law))]}
    draws = sample(model, samples=100_000).draws
    for state in range(3):

        def cdf(y, state=state):
            return (limit[state] + np.exp(np.outer(y, rates[modes])) @ (weights * vectors[state, modes])).real

        assert follows(np.where(draws["state"] == state + 1, draws["y1"], np.inf), cdf)


LOOP = {
    "environment": [[-1, 1, 0], [0, -2, 2], [0.7, 0.1, -0.8]],
    "service_rates": [[3, 3, 2.5, 2], [0, 4, 2, 2], [4, 2, 2, 0.5]],
    "routing": [[0, 0.6, 0.2, 0], [0.2, 0.1, 0.5, 0], [0.3, 0, 0, 0.5], [0, 0, 0, 0]],
    "arrivals": [
        stream([0.2, 1, 0.5], (1, UNIT), (2, {"law": "constant", "value": [0.4, 0, 1]}), (1, UNIT)),
        stream(0.3, (2, {"law": ["uniform", "uniform", Poisson()], "low": 0, "high": 2})),
    ],
}


def test_the_steady_state_of_a_loop_is_where_a_long_run_ends():
    steady, late = sample(LOOP, samples=6000).draws, sample(LOOP, 150, 6000, seed=2).draws
    assert all(alike(steady[name], late[name]) for name in steady)
    assert alike(steady["y1"] * steady["y2"] + steady["state"], late["y1"] * late["y2"] + late["state"])


def test_a_stationary_start_stays_stationary_along_one_path():
    ys = sample(single(0.6, start="stationary"), [3, 0, 0.5]).draws["y1"]
    assert all(follows(column, workload_cdf(0.6)) for column in ys.T)
    assert (ys[:, 2] >= ys[:, 1] - 0.5 - 1e-12).all()


def test_the_chance_of_being_empty_at_a_fixed_time():
    # By the ballot theorem it is E(1 - work/t)⁺.
    def density(work):
        return np.exp(-2.4 - work) * np.sqrt(2.4 / work) * special.i1(2 * np.sqrt(2.4 * work))

    truth = np.exp(-2.4) + integrate.quad(lambda work: (1 - work / 2) * density(work), 0, 2)[0]
    assert near(sample(single(1.2), 2, expect="y1 == 0"), truth)


@pytest.mark.parametrize(
    "law", [{"law": "lognormal", "mean": 2, "sigma": 0.7}, {"law": "pareto", "shape": 5, "scale": 1.6}]
)
def test_heavy_tails_have_a_fixed_time_but_no_steady_state(law):
    assert near(sample(single(0.3, law, start=10), 5), 10 - 5 + 3)
    with pytest.raises(InputError, match=r"arrivals\[1\].work\[1\]: the law has no exponential moment"):
        sample(single(0.3, law))


def test_whole_paths_end_where_the_sampler_does():
    model = {**LOOP, "start": [1, 0, 2, 0], "start_state": 2}
    paths = [fluid_path(model, 3, seed) for seed in range(600)]
    ends, draws = np.array([[*path.workloads[-1], path.states[-1]] for path in paths]), sample(model, 3).draws
    assert all(alike(end, column) for end, column in zip(ends.T, draws.values(), strict=True))
    assert all(path.times[-1] == 3 and (np.diff(path.times) >= 0).all() and path.states[0] == 2 for path in paths)


@pytest.mark.parametrize("size", [4, 9, 40])
def test_draining_agrees_with_the_skorokhod_map(size):
    generator = np.random.default_rng(0)
    for _ in range(20):
        routing = generator.random((size, size)) * (generator.random((size, size)) < 2.5 / size)
        model = {
            "service_rates": generator.random(size),
            "routing": routing / (routing.sum(axis=1, keepdims=True) + 0.1),
            "arrivals": [stream(0, (1, UNIT))],
            "start": generator.random(size),
        }
        ends = [column[0] for column in sample(model, 2, 2).draws.values()]
        assert ends == pytest.approx(fluid_path(model, 2).workloads[-1], abs=1e-12)


def test_running_short_of_room_or_of_amounts_changes_no_draw(monkeypatch):
    class Counting(Poisson):
        """The same amounts for each tilt, however many are asked for at once."""

        def __init__(self):
            self.generators = {}

        def draw(self, count, generator, tilt):
            return super().draw(count, self.generators.setdefault(tilt, np.random.default_rng(3)), tilt)

    def draws():
        return [sample(single(0.6, {"law": Counting()}), time, 200).draws["y1"] for time in ("stationary", 50)]

    roomy = draws()
    monkeypatch.setattr(events, "LARGEST_REFILL", 1)
    monkeypatch.setattr(feeding, "FIRST_ROOM", 0)
    assert np.array_equal(roomy, draws())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"service_rates": [2, 0.5], "routing": [[0, 1], [0, 0]]}, "station 2 is not stable"),
        ({"service_rates": [2, 2], "routing": [[0.6, 0.6], [0, 0]]}, "row 1 sums to 1.2, above 1"),
        ({"service_rates": [2] * 3, "routing": [[0, 0.5, 0], [0, 0, 1], [0, 1, 0]]}, "closed.*stations 2, 3 never"),
        ({"routing": [[-0.1]]}, "routing: should be from 0"),
        ({"routing": [[0, 0]]}, "1 rows of 1"),
        ({"environment": [[0.5, 0.5], [0.5, 0.5]]}, "not a generator: row 1 sums to 1"),
        ({"environment": [[1, -1], [1, -1]]}, r"not a generator: entry \(1, 2\)"),
        ({"environment": [[-1, 1], [0, 0]]}, "state 1 cannot be reached from state 2"),
        ({"service_rates": [[1], [2]]}, "for each state"),
        ({"service_rates": [0.50001]}, "forgets too slowly"),
        ({"arrivals": [stream(0.1, (2, UNIT))]}, "no station 2"),
        ({"arrivals": [stream([0.1, 0.2], (1, UNIT))]}, r"arrivals\[1\].rate"),
        ({"arrivals": [stream(0.1, (1, {"law": "normal"}))]}, "no known law"),
        ({"arrivals": [stream(0.1, (1, {"law": "gamma", "shape": 1}))]}, "add scale"),
        ({"arrivals": [stream(0.1, (1, {**UNIT, "high": 1}))]}, "no key 'high'"),
        ({"arrivals": [stream(0.1, (1, {"law": "uniform", "low": 2, "high": 1}))]}, "above high"),
        ({"arrivals": [stream(0.1, (1, {"law": "empirical", "values": [1, -1]}))]}, "not -1"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        sample({**single(0.5), **keys}, samples=10)
