import numpy as np
import pytest
from scipy import stats

from mcpde import InputError
from mcpde_queueing.heavy_traffic import brownian_covariance, served_flows
from queueing_support import follows, near, run

TANDEM = {"arrival_rates": [0.8, 0], "service_rates": [1, 1.2], "routing": [[0, 1], [0, 0]]}


def sample(model, time="stationary", samples=2000):
    return run("queueing-network", model, {"time": time}, samples)


def test_one_station_has_the_law_of_kingman_and_an_unused_one_stays_empty():
    model = {"arrival_rates": [0, 0.9], "arrival_scv": 2, "service_rates": [5, 1], "service_scv": [1, 0.25]}
    result = sample(model)
    assert follows(result.draws["y2"], stats.expon(scale=0.9 * 2.25 / 2 / 0.1).cdf)
    assert not result.draws["y1"].any()
    assert result.details["utilisation"] == pytest.approx([0, 0.9])
    assert "heavy-traffic approximation" in result.notes[0]


def test_a_jackson_network_has_its_product_form_means():
    assert near(sample(TANDEM, samples=600), [4, 2])


def test_the_covariance_is_that_of_the_counting_processes():
    routing, served, scv = np.array([[0.1, 0.6], [0.3, 0]]), np.array([1.0, 2.0]), np.array([0.25, 3.0])
    generator, time = np.random.default_rng(0), 200
    net = np.zeros((4000, 2))
    for station in range(2):
        gaps = generator.gamma(1 / scv[station], scv[station] / served[station], (4000, 600))
        done = (gaps.cumsum(axis=1) < time).sum(axis=1)
        net += generator.multinomial(done, [*routing[station], 1 - routing[station].sum()])[:, :2]
        net[:, station] -= done
    assert brownian_covariance(routing, np.zeros(2), served, scv).toarray() == pytest.approx(
        np.cov(net.T) / time, rel=0.12
    )


def test_an_overloaded_station_passes_on_only_what_it_serves():
    routing = np.array([[0, 1, 0], [0, 0, 0.5], [0.5, 0, 0]])
    assert served_flows(routing, np.array([1.0, 0, 0]), np.array([5, 0.8, 5])) == pytest.approx([1.2, 0.8, 0.4])
    result = sample({"arrival_rates": [2], "service_rates": [1], "start": 50}, 10)
    assert near(result, 60)
    assert result.details["utilisation"] == [2]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"service_rates": [1, 0.8]}, "station 2 is not stable"),
        ({"routing": [[0, 1], [1, 0]]}, "closed"),
        ({"arrival_rates": [0, 0]}, "closed"),
        ({"routing": [[0.5, 1], [0, 0]]}, "row 1 sums to 1.5"),
        ({"service_scv": [1, -1]}, "service_scv"),
        ({"arrival_scv": [1, 1, 1]}, "one for each station"),
        ({"service_scv": 0}, "station 2 has no variability"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        sample({**TANDEM, **keys})
