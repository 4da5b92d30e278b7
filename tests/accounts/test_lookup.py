import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gridmarket as gm
from gridmarket.horizon import tasks

TIMES = pd.date_range("2025-03-01 22:00", periods=5, freq="h")
DEMAND = [40, 80, 90, 20, 70]


def corridor(periods=TIMES):
    """Bus 7 sells at 10 over a 50 MW line to bus 59, which sells at 30. Bus 60 hangs off it."""
    return gm.Case(
        buses={"bus": [7, 59, 60], "name": ["Hill", "Town", ""]},
        branches={
            "branch": [1, 2, 3],
            "from_bus": [7, 59, 59],
            "to_bus": [59, 60, 60],
            "x_pu": 0.1,
            "limit_mw": [50, 99, 99],
        },
        orders={
            "participant": ["cheap", "dear"],
            "bus": [7, 59],
            "side": "sell",
            "quantity_mw": 100,
            "price": [10, 30],
        },
        loads={"bus": 59, "demand_mw": DEMAND, "period": periods},
    )


@pytest.fixture(params=["live", "spans", "streamed", "folder", "compare", "no case"])
def result(request, tmp_path, monkeypatch):
    if request.param in ("spans", "streamed"):
        monkeypatch.setattr(tasks, "_PLAIN_CELLS", 16)
    if request.param == "compare":
        return gm.compare(corridor())
    result = gm.clear(corridor(), stream=tmp_path / "s" if request.param == "streamed" else None)
    if request.param == "folder":
        result.write(tmp_path / "f")
        return gm.open_result(tmp_path / "f")
    if request.param == "no case":
        return gm.Result("clear", result.summary, result.tables)
    return result


def test_a_number_finds_its_bus_and_a_date_its_day(result):
    def prices(**where):
        return result.lookup("prices", **where)["price"].tolist()

    assert prices(bus=59) == prices(bus=59.0) == prices(bus="59") == [10, 30, 30, 10, 30]
    assert prices(bus=[7, 59], period="2025-03-02 00:00") == [10, 30]
    assert prices(bus=59, period="2025-03-01") == [10, 30]
    assert prices(bus=59, start="2025-03-02 01:00") == [10, 30]
    assert prices(bus=59, period=[TIMES[0], TIMES[4]], end="2025-03-02") == [10, 30]
    assert result.lookup("steps", period=TIMES[2])["accepted_mw"].tolist() == [50, 40]


def test_wide_tables_have_a_row_a_period(result):
    prices = result.wide("prices")
    assert list(prices.index) == list(TIMES)
    high = [10, 30, 30, 10, 30]
    assert prices.to_dict("list") == {"7": [10] * 5, "59": high, "60": high}
    assert result.wide("flows", branch=1)["1"].tolist() == [40, 50, 50, 20, 50]
    assert result.wide("flows", "shadow_price")["1"].tolist() == [0, 20, 20, 0, 20]
    assert result.wide("dispatch")["load:59"].tolist() == [-mw for mw in DEMAND]
    assert result.wide("dispatch", by="bus")["59"].tolist() == [-40, -50, -50, -20, -50]


def test_a_line_answers_to_its_ends_and_a_bus_to_its_name():
    result = gm.clear(corridor())
    assert result.lookup("lines", branch="59-7")["rent"].tolist() == [3 * 50 * 20]
    assert len(result.lookup("constraints", branch="7-59")) == 3
    assert result.lookup("bus_prices", bus="Town")["max_price"].tolist() == [30]
    assert result.lookup("lines", branch=2).empty


@pytest.mark.parametrize("stream", [False, True])
def test_times_with_an_offset_are_read_on_their_own_clock(tmp_path, stream):
    case = corridor(TIMES.tz_localize("Europe/Rome"))
    result = gm.clear(case, stream=tmp_path / "s" if stream else None)
    assert result.lookup("prices", bus=59, period="2025-03-02")["price"].tolist() == [30, 10, 30]


@pytest.mark.parametrize("network", ["nodal", "copper-plate", "zonal"])
def test_one_period_is_that_period_of_the_whole_table(network):
    case = gm.load("ieee57_day").with_span(16, 20)
    zones = (
        {"zones": {str(bus): str(bus % 2) for bus in range(1, 58)}} if network == "zonal" else {}
    )
    result = gm.clear(case, network=network, without=["commitment"], **zones)
    for name in ("prices", "flows", "dispatch", "steps", "constraints"):
        found = result.lookup(name, period=18)
        whole = result.tables[name]
        assert_frame_equal(found, whole[whole["period"] == 18].reset_index(drop=True))


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda r: r.lookup("price"), "no table 'price'. Did you mean 'prices'"),
        (lambda r: r.lookup("prices", buss=7), "no column 'buss'. Did you mean 'bus'"),
        (lambda r: r.lookup("prices", bus=58), "no bus '58'"),
        (lambda r: r.lookup("flows", branch="7-60"), "no branch '7-60'"),
        (lambda r: r.lookup("flows", branch="59-60"), "2 circuits: 2, 3"),
        (lambda r: r.lookup("dispatch", participant="chaep"), "Did you mean 'cheap'"),
        (lambda r: r.lookup("dispatch", side="sold"), "no side 'sold'"),
        (lambda r: r.lookup("prices", period="2025-04-01"), "no period 2025-04-01. They run from"),
        (lambda r: r.lookup("prices", period="noon"), "A period is an integer or a timestamp"),
        (lambda r: r.lookup("prices", period=3), "3 does not fit the periods"),
        (lambda r: r.lookup("lines", period=TIMES[0]), "sums over all periods"),
        (lambda r: r.wide("settlement"), "no periods to lay out"),
        (lambda r: r.wide("periods"), "one row a period already"),
        (lambda r: r.wide("flows", by="from_bus"), "2 rows for from_bus '59'.*branch="),
        (lambda r: r.wide("flows", branch="59-7"), "runs the other way"),
    ],
)
def test_what_is_not_there_is_an_error_and_never_an_empty_table(ask, words):
    with pytest.raises(gm.InputError, match=words):
        ask(gm.clear(corridor()))
