"""Model files and their tables, as people write them."""

import pytest

import mcpde
from mcpde import InputError
from mcpde.plugin import check
from mcpde_queueing.fluid.network import Model, Network
from mcpde_queueing.keys import query_times
from mcpde_queueing.varying.coefficients import Coefficient
from mcpde_queueing.varying.schedule import Schedule, Source
from mcpde_rbm.model import RBM, horizon_of


@pytest.fixture
def schedule(tmp_path):
    def schedule(text, period=None, **keys):
        (tmp_path / "rates.csv").write_text(text)
        return Schedule(Source(file="rates.csv", **keys), tmp_path, period)

    return schedule


def rates(times, header="time", delimiter=","):
    """The calls rise, so that they could pass for times."""
    rows = zip([header, *times.split("|")], ["calls", "0", "14", "30"], ["capacity", "10", "10", "10"], strict=True)
    return "\n".join(map(delimiter.join, rows))


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("written", "times"),
    [
        ("00:00|01:00|02:00", [0, 1, 2]),
        ("0:00:00|0:00:36|26:30:00", [0, 0.01, 26.5]),
        ("12:00 AM|11:30 am|12:15 PM", [0, 11.5, 12.25]),
        ("12am|9am|5pm", [0, 9, 17]),
        ("00h00|08h30|17h", [0, 8.5, 17]),
        ("00:00-08:00|08:00 - 16:00|16:00-24:00", [0, 8, 16]),
        ("00:00|23:00|01:00", [0, 23, 25]),
        ("2024-02-28 00:00|2024-02-28 12:00|2024-03-01 06:00", [0, 12, 54]),
        ("2024-03-31T00:00:00+01:00|2024-03-31T01:00:00+01:00|2024-03-31T03:00:00+02:00", [0, 1, 2]),
        ("2024-01-01T00:00:00.000Z|2024-01-01T01:00:00.000Z|2024-01-01T02:00:00.000Z", [0, 1, 2]),
        ("01.02.2024 00:00|02.02.2024 00:00|03.02.2024 00:00", [0, 24, 48]),
        ("1/2/2024 12:00 AM|1/2/2024 1:00 AM|1/2/2024 2:00 AM", [0, 1, 2]),
        ("1/12/24 0:00|1/13/24 0:00|1/14/24 0:00", [0, 24, 48]),
        ("13 January 2024 00:00|13 January 2024 13:00|14 January 2024 02:30", [0, 13, 26.5]),
        ("30-Jan-2024|31-Jan-2024|02-Feb-2024", [0, 1, 3]),
    ],
)
def test_clock_times_and_dates(schedule, written, times, delimiter):
    found = schedule(rates(written, delimiter=delimiter))
    assert found.column("calls").times.tolist() == times
    assert found.column("calls").values.tolist() == [0, 14, 30]
    [note] = found.notes
    assert f"t = {times[-1]:g}" in note


def test_a_named_column_a_date_beside_its_clock_and_a_unit(schedule):
    text = rates("a,2024-01-01,00:00|b,2024-01-01,00:30|c,2024-01-02,00:00", "shift,date,time")
    for name in (None, "date", "time"):
        assert schedule(text, time=name, time_unit="minutes").column("calls").times.tolist() == [0, 30, 1440]
    assert schedule(text, step=2).column("calls").times.tolist() == [0, 2, 4]
    assert schedule(rates("Mon,0|Mon,1|Mon,5", "day,hour")).column("calls").times.tolist() == [0, 1, 5]
    assert schedule("calls,time\n9,00:00\n4,00:30").column("calls").times.tolist() == [0, 0.5]
    assert "the times are the column calls" in schedule("calls,capacity\n0,10\n14,10").notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rates("Mon|Tue|Wed"), "column 'time' .such as 'Mon'. is neither"),
        (rates("0 min|5 min|10 min"), "'0 min'. is neither"),
        (rates("00:00|01:75|02:00"), "line 3: '01:75'"),
        (rates("00:00||02:00"), "line 3"),
        (rates("00:00|02:00|01:00"), "must rise"),
        (rates("2024-02-28|2024-02-30|2024-03-01"), "line 3: '2024-02-30'"),
        (rates("01/02/2024|02/02/2024|03/02/2024"), "line 3.*ambiguous"),
        ("calls,time\n0,0\n14,1", "calls or in time"),
        (rates("0,0|1,0.5|2,1", ",time"), "column1 or in time"),
        (rates("0,00:00|1,00:30|2,01:00", "id,when"), "id or in when"),
    ],
)
def test_no_other_column_passes_for_the_times(schedule, text, cause):
    with pytest.raises(InputError, match=cause):
        schedule(text)


def test_a_rate_with_a_unit_is_named(schedule):
    with pytest.raises(InputError, match=r"'busy' .such as '40%'. is not plain numbers"):
        Coefficient("model.drift", "busy - 1", schedule("t,busy,n\n0,40%,1\n1,50%,2"))


def test_the_backlog_of_a_day_by_the_clock(tmp_path):
    """The queue waits near 0 for an hour, with mean 1/20, then gains 4 and 20, and a little by reflection."""
    (tmp_path / "rates.csv").write_text(rates("00:00|01:00|02:00"))
    model = {"kind": "varying-rbm", "drift": "calls - capacity", "sigma": 1, "table": str(tmp_path / "rates.csv")}
    result = mcpde.sample({"model": model, "query": {"time": "3", "expect": ["y"]}}, samples=4000, seed=1, threads=1)
    assert abs(result.values[0] - 24.14) < 0.1 + 4 * result.stderrs[0]


def network(folder, rate=1, **work):
    model = {"service_rates": ["1.25", 2], "routing": [[0, "1/4"], ["0", 0]], "start": "2", "start_state": "1"}
    return Network(check(Model, model | {"arrivals": [{"rate": rate, "work": [{"station": "2", **work}]}]}), folder)


def test_numbers_in_quotes(tmp_path):
    found = network(tmp_path, "0.5", law="exponential", mean=" 3 ")
    assert (found.inflow().tolist(), found.service.tolist()) == ([[0, 1.5]], [[1.25, 2]])
    assert (found.routing[0, 1], found.start.tolist()) == (0.25, [2, 2])
    assert (query_times("3").tolist(), query_times(["1", 2]).tolist()) == ([3], [1, 2])
    assert horizon_of(RBM([-1], [[1]], [[1]]), "2.5") == 2.5


@pytest.mark.parametrize(("rate", "cause"), [("0,5", "'0,5' is not a number"), ("nan", "from 0"), ("-1", "from 0")])
def test_what_is_no_rate(tmp_path, rate, cause):
    with pytest.raises(InputError, match=f"rate: .*{cause}"):
        network(tmp_path, rate, law="constant", value=1)


@pytest.mark.parametrize("column", [None, "duration"])
def test_job_numbers_do_not_pass_for_durations(tmp_path, column):
    (tmp_path / "jobs.csv").write_text("job,duration\n1,00:03:20\n2,00:01:10\n")
    with pytest.raises(InputError, match=r"'duration' .such as '00:03:20'. is not plain numbers"):
        network(tmp_path, law="empirical", file="jobs.csv", column=column)
