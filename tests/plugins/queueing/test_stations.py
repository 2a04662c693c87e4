"""Networks as tables of named stations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpde
from mcpde_queueing.heavy_traffic import Model
from mcpde_queueing.stations import read_stations

STATIONS = "name,arrival_rate,service_rate,service_scv\nSäge,0.6,1,0.5\nPaint shop,,0.9,1\n103,0.2,1.25,2\n"
ROUTES = "from,to,share\nSäge,Paint shop,0.6\nSäge,103,0.25\n103,Säge,0.3\n"
ROUTING = [[0, 0.6, 0.25], [0, 0, 0], [0.3, 0, 0]]
INLINE = [
    {"name": "Säge", "arrival_rate": 0.6, "service_rate": 1, "service_scv": 0.5},
    {"name": "Paint shop", "service_rate": "0.9"},
    {"name": 103, "arrival_rate": 0.2, "service_time": 0.8, "service_scv": 2},
]


def read(folder, stations=STATIONS, routes=ROUTES, encoding="utf-8"):
    keys = {"stations": stations, "routes": routes}
    for key, text in keys.items():
        if isinstance(text, str):
            (folder / f"{key}.csv").write_text(text, encoding=encoding)
            keys[key] = f"{key}.csv"
    return read_stations(Model(**keys), folder)


def sample(model, expect=None, **more):
    tables = {"model": {"kind": "queueing-network", **model}, "query": {"time": "stationary", "expect": expect}}
    return mcpde.sample(tables, **{"seed": 1, "threads": 1, "method": "stepping", "samples": 100} | more)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"encoding": "cp1252"},
        {"encoding": "utf-16", "stations": STATIONS.replace(",", "\t")},
        {"stations": "Our plant\n\n" + STATIONS.replace(",", ";").replace(".", ",") + ";;;\n"},
        {
            "stations": STATIONS.replace(
                "name,arrival_rate,service_rate,service_scv", "Station,Arrivals (1/h),Service rate per hour,cs²"
            )
        },
        {"stations": INLINE},
        {"routes": "To;From;Probability\npaint  SHOP;Säge;60%\n103;Säge;25 %\nSäge;103;0,3\nexit;103;70%\n"},
        {"routes": ",Säge,103,Paint shop\nSäge,,0.25,0.6\n103,0.3,0,-\n"},
        {"routes": "0,0.6,0.25\n0,0,0\n0.3,0,0\n"},
        {"routes": ROUTING},
        {"routes": [["Säge", "Paint shop", 0.6], ["Säge", 103, "1/4"], [103, "Säge", 0.3]]},
        {"routes": [{"from": "Säge", "to": "Paint shop", "share": 0.6}, ["Säge", "103", 0.25], ["103", "Säge", 0.3]]},
    ],
)
def test_every_spelling_is_the_same_network(tmp_path, changes):
    found = read(tmp_path, **changes)
    assert found.names == ("Säge", "Paint shop", "103")
    assert np.allclose(found[1:6], [[0.6, 0, 0.2], [1, 0.9, 1.25], [1, 1, 1], [0.5, 1, 2], [0, 0, 0]])
    assert np.allclose(found.routing.toarray(), ROUTING)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"routes": ROUTES + "103,Paintshop,0.1\n"},
            "line 5: there is no station named 'Paintshop'; did you mean 'Paint shop'",
        ),
        ({"routes": ROUTES + "Säge,Säge,0.2\n"}, "sums to 1.05, above 1: station 'Säge'"),
        ({"routes": ROUTES + "103,Säge,0.1\n"}, "from '103' to 'Säge' is given twice"),
        ({"routes": ROUTES + "Paint shop,103\n"}, "has no share"),
        ({"routes": ROUTES + "Paint shop,Paint shop,1\n"}, "closed.*'Paint shop'"),
        ({"routes": "a,b\n1,2\n"}, "no row of headings"),
        ({"stations": STATIONS + "säge,0,1,1\n"}, "two stations are named"),
        ({"stations": STATIONS + "Total,0.8,3.15,\n"}, "summary"),
        ({"stations": STATIONS + "Oven,0,1,5,1\n"}, "line 5: has 5 cells"),
        ({"stations": STATIONS + "Oven,0,fast,1\n"}, "service_rate of 'Oven': 'fast' is not a number"),
        ({"stations": STATIONS + "Oven,0,,1\n"}, "'Oven' has no service_rate"),
        ({"stations": STATIONS.replace("service_scv", "service_csv")}, "'service_csv' is not understood"),
        ({"stations": "name;service_rate\nSäge;1.500\n"}, "decimal sign or a thousands sign"),
        ({"stations": "name,arrivals (1/h),service time (min)\nSäge,1,2\n"}, "units are not converted"),
        ({"stations": "name,service_rate,servers\nSäge,1,3\n"}, "'Säge' has 3 servers"),
    ],
)
def test_refusals_name_the_station_or_the_line(tmp_path, changes, words):
    with pytest.raises(mcpde.InputError, match=words):
        read(tmp_path, **changes)


def test_an_overloaded_station_is_named():
    with pytest.raises(mcpde.InputError, match=r"'Paint shop' is not stable.*overloaded"):
        sample(
            {
                "stations": INLINE,
                "routes": [["Säge", "Paint shop", 1], [103, "Paint shop", 1], ["Paint shop", "Säge", 0.2]],
            }
        )


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.text('a1,;"%.-e\n\t# (', max_size=30), st.integers(0, len(STATIONS)), st.booleans())
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, damage, place, in_routes):
    key, text = ("routes", ROUTES) if in_routes else ("stations", STATIONS)
    try:
        found = read(tmp_path_factory.getbasetemp(), **{key: text[:place] + damage + text[place:]})
    except mcpde.InputError:
        return
    assert (found.capacities > 0).all() and found.routing.sum(axis=1).max() <= 1


def test_names_change_neither_the_values_nor_their_order():
    lists = {"arrival_rates": [0.6, 0, 0.2], "service_rates": [1, 0.9, 1.25], "service_scv": [0.5, 1, 2]}
    named = sample({"stations": INLINE, "routes": ROUTING})
    assert np.array_equal(named.values, sample(lists | {"routing": ROUTING}).values)
    assert [each.about["station"] for each in named.estimates] == ["Säge", "Paint shop", "103"]
    asked = sample({"stations": INLINE, "routes": ROUTING}, ["Säge + Paint_shop"])
    assert asked.values == pytest.approx([sum(row["jobs"] for row in asked.details["stations"][:2])])
    for row, value in zip(asked.details["stations"], named.values, strict=True):
        assert abs(row["jobs"] - value) < 4 * row["jobs_stderr"]


def test_the_waiting_time_and_the_tail_of_an_mg1_queue():
    stations = [
        {"name": "Spare", "service_rate": 1},
        {"name": "Oven", "arrival_rate": 1.6, "service_rate": 2, "service_scv": 0.25},
    ]
    result = sample({"stations": stations}, ["Oven > 50"], samples=400)
    assert abs(result.values[0] - np.exp(-20)) < 4 * result.stderrs[0]
    spare, oven = result.details["stations"]
    assert (spare["load"], spare["jobs"], oven["name"], oven["load"]) == (0, 0, "Oven", 0.8)
    assert abs(oven["waiting_time"] - 1.25) < 4 * oven["waiting_time_stderr"] < 0.05  # by Pollaczek and Khinchine
    assert oven["queue"] == pytest.approx(1.6 * oven["waiting_time"])
    assert "heavy-traffic" in result.notes[0] and result.notes[-1].startswith("Oven: load 0.8, jobs 2.")


def test_more_stations_than_exact_draws_serve():
    size = 600
    model = {
        "arrival_rates": 0.4,
        "service_rates": [1] * size,
        "routing": [[k + 1, k // 2, 0.2] for k in range(2, size)],
    }
    result = sample(model, ["y1", f"y{size}"], samples=None, method=None, rtol=0.05)
    loads = np.array(result.details["utilisation"])[[0, -1]]
    assert (
        np.abs(result.values - loads / (1 - loads)) < 4 * result.stderrs + [each.bias for each in result.estimates]
    ).all()
