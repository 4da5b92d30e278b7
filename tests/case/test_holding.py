"""Series and rows that are coarser than the case's periods."""

import pandas as pd
import pytest

import gridmarket as gm

QUARTERS = pd.date_range("2025-01-01", periods=8, freq="15min")
ORDERS = {"participant": ["base", "peak"], "bus": "a", "side": "sell", "quantity_mw": 100}


def town(periods=QUARTERS, **parts):
    loads = {"bus": "a", "demand_mw": 120, "period": periods}
    return gm.Case(**{"orders": ORDERS | {"price": [10, 50]}, "loads": loads} | parts)


def codes(case):
    return [text.code for text in case.warnings]


@pytest.mark.parametrize(("states", "on"), [([0], [0] * 4 + [1] * 4), ([1, 0], [1] * 4 + [0] * 4)])
def test_an_hourly_commitment_fixes_every_quarter(states, on):
    case = town(units={"participant": ["peak"], "committable": True, "min_mw": 10}, voll=1000)
    case = case.with_commitment({"period": QUARTERS[::4][: len(states)], "peak": states})
    assert list(gm.clear(case).commitment["on"]) == on and "series-held" in codes(case)


def test_hourly_prices_in_a_case_a_project_and_a_folder(tmp_path):
    prices = {"period": QUARTERS[::4], "peak": [50, 70]}
    gm.save(town(), tmp_path)
    pd.DataFrame(prices).to_csv(tmp_path / "orders-price.csv", index=False)
    for case in (
        town(series={"orders-price": prices}),
        town().with_changes({"orders-price": prices}),
        gm.load(tmp_path, start="2025-01-01"),
    ):
        assert gm.clear(case).summary["cost"] == pytest.approx(2 * 1000 + 20 * (50 + 70))
        assert codes(case).count("series-held") == 1
    assert (
        list(gm.load(tmp_path, start=QUARTERS[3]).series["orders-price"]["peak"]) == [50] + [70] * 4
    )


@pytest.mark.parametrize(
    ("freq", "hours"), [("D", {1: 24, 26: 25, 61: 24}), ("MS", {1: 745, 2: 720})]
)
def test_days_and_months_go_by_the_clock(freq, hours):
    span = {"start": "2025-10-01", "end": "2025-11-30 23:00", "tz": "Europe/Rome"}
    rows = pd.date_range(**span, freq=freq)
    prices = {"period": rows, "peak": range(1, len(rows) + 1)}
    case = town(pd.date_range(**span, freq="h"), series={"orders-price": prices})
    assert case.series["orders-price"]["peak"].value_counts()[list(hours)].to_dict() == hours


@pytest.mark.parametrize("rows", [[0], [0, 1, 2, 4, 5, 6, 7], [0, 4, 5], [4]])
def test_a_series_with_holes_is_still_refused(rows):
    with pytest.raises(gm.InputError, match="there is no row for period"):
        town(series={"orders-price": {"period": QUARTERS[rows], "peak": 50}})


def test_hourly_rows_of_a_long_table_earn_a_warning():
    hourly = {"bus": "a", "side": "sell", "quantity_mw": 200, "price": 5, "period": QUARTERS[::4]}
    assert "orders-gap" in codes(town(orders=hourly | {"participant": "g"}))
    assert "orders-gap" in codes(town(blocks=hourly | {"block": "b"}))
