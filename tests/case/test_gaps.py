"""A hole never counts as a value in silence."""

import pandas as pd
import pytest

from gridmarket import Case

GAS = {"participant": "gas", "bus": "a", "side": "sell", "quantity_mw": 200, "price": 50}
TWO = GAS | {"participant": ["gas", "wind"]}
HOURS = {"bus": "a", "demand_mw": 90, "period": [1, 2, 3, 4]}
HOLE = {"period": [1, 2, 4]}
LINK = {"link": "k", "from_bus": "a", "to_bus": "b"}
DOMAIN = {"branch": "c", "zone": "N", "ptdf": 1, "ram_mw": 5}
STORE = {"participant": "S", "bus": "a", "power_mw": 1, "energy_mwh": 2}


def warnings(**parts):
    buses = {"bus": ["a", "b"], "zone": ["N", "S"]}
    case = Case(**{"orders": TWO, "loads": HOURS, "buses": buses} | parts)
    return {text.code: text for text in case.warnings}


def rows(*tables):
    return pd.concat([pd.DataFrame(table) for table in tables])


@pytest.mark.parametrize(
    ("parts", "code", "name"),
    [
        ({"availability": {"participant": "wind", "factor": 0.1} | HOLE}, "availability", "wind"),
        ({"loads": rows(HOURS, HOURS | HOLE | {"bus": "b"})}, "demand", "bus b"),
        ({"loads": rows(HOURS, HOURS | HOLE | {"participant": "mill"})}, "demand", "mill"),
        ({"links": LINK | HOLE}, "link", "k"),
        ({"orders": GAS | HOLE}, "orders", "gas"),
        ({"reserves": {"requirement_mw": 5, "shortage_price": 9} | HOLE}, "reserve", "spinning"),
        ({"domain": DOMAIN | HOLE}, "domain", "c"),
        (
            {"domain": rows(DOMAIN | {"period": [1, 2, 3, 4]}, DOMAIN | HOLE | {"zone": "S"})},
            "domain",
            "c for zone S",
        ),
        (
            {
                "load_profile": rows(
                    {"period": [1, 2, 3, 4], "scale": 2}, HOLE | {"scale": 3, "zone": "N"}
                )
            },
            "profile",
            "N",
        ),
    ],
)
def test_a_hole_is_named_with_its_count_and_first_period(parts, code, name):
    found = warnings(**parts)
    assert list(found) == [f"{code}-gap"]
    assert f": {name} (1 of 4 periods, first 3)." in found[f"{code}-gap"]


def test_many_holes_make_one_warning():
    (text,) = warnings(links=LINK | {"link": list("pqrstuv"), "period": 2}).values()
    assert text.endswith("t (3 of 4 periods, first 1) and 2 more.")


def test_what_is_left_out_on_purpose_is_no_hole():
    stated = {"participant": "wind", "factor": 0.1, "period": [None, 2]}
    assert not warnings(availability=stated)
    daylight = {"participant": "wind", "period": [2, 3]}
    orders = rows(GAS | {"period": [None]}, GAS | daylight)
    assert not warnings(orders=orders, availability=daylight | {"factor": 0.5})
    book = rows(
        *(GAS | {"participant": f"p{k}", "period": list({1, 2, 3, 4} - {k})} for k in (1, 2, 3))
    )
    assert not warnings(orders=book, loads=None)


@pytest.mark.parametrize(
    "minimum",
    [{"orders": TWO | {"min_mw": [0, 60]}}, {"units": {"participant": "wind", "min_mw": 60}}],
)
@pytest.mark.parametrize("wide", [False, True])
def test_a_minimum_above_what_is_available(minimum, wide):
    period, factor = [1, 2, 3, 4], [1, 0.3, 0.29, 0]
    profile = {"availability": {"participant": "wind", "period": period, "factor": factor}}
    if wide:
        profile = {"series": {"availability-factor": {"period": period, "wind": factor}}}
    text = warnings(**minimum, **profile)["availability-below-minimum"]
    assert "min_mw" in text and "wind (2 of 4 periods, first 3)" in text
    assert not warnings(units={"participant": "wind", "min_mw": 60, "committable": True}, **profile)


def test_availability_cannot_cap_an_unlimited_order():
    endless = TWO | {"quantity_mw": float("inf")}
    found = warnings(orders=endless, availability={"participant": "wind", "factor": 0})
    assert list(found) == ["availability-unlimited"]


def timed(times, **parts):
    return warnings(loads=HOURS | {"period": list(times)}, **parts)


def test_uneven_timestamps():
    (text,) = timed(f"2030-01-01 0{hour}:00" for hour in (0, 1, 4, 8)).values()
    assert text.code == "uneven-periods"
    assert (
        "2 of the 4" in text and "01:00:00, which counts as 1 h though the next comes 3 h" in text
    )
    assert list(timed(pd.date_range("2030", periods=3, freq="3h"))) == ["period-hours-mismatch"]


@pytest.mark.parametrize("start", ["2030-03-29", "2030-10-25"])
@pytest.mark.parametrize(("step", "hours"), [("h", None), ("D", 24)])
def test_a_clock_change_is_not_uneven(start, step, hours):
    times = pd.date_range(start, periods=100, freq=step, tz="Europe/Rome")
    assert not timed(times, period_hours=hours)


def test_local_time_may_skip_the_hour_of_the_clock_change_alone():
    times = pd.date_range("2030-03-30", periods=48, freq="h")
    assert not timed(times.drop("2030-03-31 02:00"))
    assert list(timed(times.drop("2030-03-30 02:00"))) == ["uneven-periods"]


def test_months_need_their_hours():
    months = pd.date_range("2030", periods=12, freq="MS")
    assert list(timed(months)) == list(timed(months, period_hours=730)) == ["uneven-periods"]
    assert not timed(months, periods={"period": months, "hours": 24 * months.days_in_month})


def test_typical_days():
    times = [f"2030-{month}-15 0{hour}:00" for month in ("01", "07") for hour in (0, 1)]
    weighted = {"period": times, "weight": 182}
    assert list(timed(times)) == ["uneven-periods"]
    assert not timed(times, periods=weighted)
    assert list(timed(times, periods=weighted, storage=STORE)) == ["uneven-periods"]
    assert not timed(times, periods=weighted | {"group": list("wwss")}, storage=STORE)
