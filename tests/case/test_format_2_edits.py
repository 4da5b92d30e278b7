from datetime import date

import numpy as np
import pandas as pd
import pytest

from gridmarket import InputError
from gridmarket.case.order_book import OrderBook
from gridmarket.studies.scenarios.variations import vary
from tests.case.year import ORDERS, UNIT, plain, rich, wide


def codes(case):
    return [text.code for text in case.warnings]


def demand_mw(case):
    return OrderBook(case).inputs(case.span).demand_mw.T.tolist()


def test_a_limit_that_is_set_takes_the_place_of_its_series():
    case = rich().with_limit("b-a", 9).with_limit("dc", 7)
    assert list(case.series["branches-limit_mw"]) == ["bc"] and "links-max_mw" not in case.series
    assert (case.branches["limit_mw"][0], case.links["max_mw"][0]) == (9, 7)


def test_an_outage_takes_all_that_names_it():
    case = rich().with_outage("gas", "a-b", "dc", "town")
    assert {name: list(frame) for name, frame in case.series.items()} == {
        "loads-demand_mw": ["a"],
        "branches-limit_mw": ["bc"],
        "orders-price": ["dam"],
    }
    assert list(case.reserve_offers["participant"]) == ["bat"]
    assert list(case.energy_limits["participant"]) == ["dam"]
    assert case.outages.empty and case.units.empty and case.availability.empty
    assert demand_mw(case)[1] == [0, 0, 0, 0]


def test_the_horizon_outlives_its_last_series():
    case = plain(loads={"bus": "b", "demand_mw": 1}, series={"orders-price": wide(gas=3)})
    for edited in (case.with_outage("gas"), case.with_offer("gas", price=1)):
        assert edited.periods == case.periods
    case = case.replace(series={"orders-price": None, "branches-limit_mw": wide(ab=3)})
    assert case.with_limit("ab", 1).periods == (1, 2, 3, 4)


def test_an_offer_takes_the_place_of_its_series_and_keeps_its_slope():
    assert list(rich().with_offer("dam", price=3).series["orders-price"]) == ["gas"]
    sloped = plain(
        orders=ORDERS | {"price_end": 20}, series={"orders-price": wide(gas=[4, 8, 12, 16])}
    )
    case = sloped.with_offer("gas", price=100, quantity_mw=50)
    assert case.values("orders", "price_end", case.span)[:, 0].tolist() == [104, 103, 102, 101]
    assert case.values("orders", "price", case.span)[:, 0].tolist() == [100] * 4


def test_demand_series_are_scaled():
    assert demand_mw(rich().with_load_scale(2, "S"))[:2] == [[1, 2, 3, 4], [20, 40, 60, 80]]


def test_a_scenario_scales_demand_series_too():
    assert demand_mw(vary(rich(), [{"load_scale": 3}]))[0] == [3, 6, 9, 12]


def test_replace_takes_series():
    case = rich()
    other = case.replace(series={"links-max_mw": wide(dc=9), "units-on": None})
    assert set(case.series) - set(other.series) == {"units-on"}
    assert list(other.series["links-max_mw"]["dc"]) == [9] * 4
    assert case.replace(series=None).series == {}


def test_fewer_periods_cut_series_calendar_and_budgets():
    case = rich().with_periods([3, 2])
    assert case.periods == (2, 3) and list(case.calendar.counted_h) == [10, 10]
    assert demand_mw(case)[1] == [20, 30]
    assert list(case.outages["name"]) == ["gas", "dc"]
    assert case.energy_limits.values.tolist() == [["dam", 2, 3, -np.inf, 80 * 3 / 8]]
    assert case.settings.co2_limit_t == 1000 * 20 / 50
    assert codes(case) == ["energy-limit-cut", "co2-limit-cut", "storage-across-weights"]


def test_who_trades_in_none_of_the_periods_kept_goes():
    block = {"bus": "a", "side": "buy", "quantity_mw": 1, "price": 1}
    blocks = block | {"block": list("xxyz"), "period": [1, 2, 1, 2], "parent": ["", "", "", "y"]}
    case = plain(orders=ORDERS | {"period": [1, None]}, units=UNIT, blocks=blocks).with_span(2)
    assert case.units.empty and list(case.blocks["block"]) == ["x"]
    assert codes(case) == ["blocks-cut"] and case.warnings[0].endswith("x, z.")


@pytest.mark.parametrize("zone", [None, "Europe/Rome"])
def test_a_span_includes_both_ends(zone):
    times = pd.date_range("2030-01-01", periods=72, freq="h", tz=zone)
    case = plain(loads={"bus": "b", "demand_mw": 1, "period": times})
    for day in ("2030-01-02", date(2030, 1, 2)):
        assert case.with_span(day, day).periods == case.periods[24:48]
    assert case.with_span(end="2030-01-02 00:00").periods == case.periods[:25]
    assert not case.with_span("2030-01-01", "2030-01-03").warnings
    assert codes(case.with_span("2030-01-03", "2030-01-09")) == ["span-cut-short"]


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        ((3, 2), "start 3 and end 2 no period is left: the case runs from 1 to 4"),
        (("9", None), "no period is left"),
        ((None, "2030-01-01"), "does not fit the periods, which are integers"),
        (("July", None), "start is 'July', but must be"),
        ((None, "2030-02-30"), "end is '2030-02-30', but must be"),
    ],
)
def test_a_bad_span(ends, message):
    with pytest.raises(InputError, match=message):
        plain().with_span(*ends)


def test_a_commitment_is_laid_over_a_case():
    case = rich().with_commitment({"period": [2, 3, 4, 5], "gas": [0, 1, 1, 0], "dam": 1, "x": 1})
    np.testing.assert_equal(case.series["units-on"].values, [[np.nan], [0], [1], [1]])
    assert codes(case) == ["commitment-unused", "commitment-gap", "storage-across-weights"]
    assert case.warnings[0].endswith("dam, x.")
    with pytest.raises(InputError, match="has none of the case's periods"):
        rich().with_commitment({"period": [9], "gas": 1})
