"""Timestamps come back as a datetime column, and are still found, across a clock change."""

from datetime import datetime

import pandas as pd
import pytest

import gridmarket as gm
from tests.support.cases import line, make, sell
from tests.support.checks import near

CLOCK = ["01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00"]
PERIODS = [datetime.fromisoformat(f"2025-10-26 {time}") for time in CLOCK]


def autumn(**parts):
    """The line binds in the repeated hour alone."""
    loads = zip(PERIODS, (20, 30, 90, 40), strict=True)
    return make(
        buses=[{"bus": bus, "zone": bus} for bus in "ab"],
        branches=[line("a", "b", 0.1, 50)],
        orders=[sell("cheap", 200, 10, "a"), sell("dear", 200, 40, "b")],
        loads=[{"bus": "b", "period": period, "demand_mw": mw} for period, mw in loads],
        **parts,
    )


def assert_timed(result):
    timed = {
        name: table for name, table in result.tables.items() if "period" in table and len(table)
    }
    assert timed
    for name, table in timed.items():
        assert table["period"].dtype.kind == "M", name
        assert set(table["period"].dropna()) <= set(PERIODS), name


COUPLED = {
    "storage": [{"participant": "store", "bus": "b", "power_mw": 5, "energy_mwh": 5}],
    "energy_limits": [
        {"participant": "dear", "start": PERIODS[0], "end": PERIODS[3], "max_mwh": 99}
    ],
}
COMMITTED = {"units": [{"participant": "cheap", "committable": True, "min_mw": 5}]}


@pytest.mark.parametrize(
    ("parts", "options"),
    [
        ({}, {}),
        (COMMITTED, {}),
        (COUPLED, {"window": 2}),
        ({}, {"network": "flow-based", "margin": 0}),
    ],
)
def test_every_table_of_a_clearing(parts, options, tmp_path):
    result = gm.clear(autumn(**parts), **options)
    result.write(tmp_path / "saved")
    for own in (result, gm.open_result(tmp_path / "saved")):
        assert_timed(own)
        dear = own.prices.query("price > 39")
        assert list(dear["period"]) == [PERIODS[2]]
        assert {str(table["period"].dt.tz) for table in (own.prices, own.constraints)} == {"UTC"}
    assert list(result.monthly["month"]) == ["2025-10"]


def test_one_offset_keeps_its_clock():
    prices = gm.clear(autumn().with_periods(PERIODS[:2])).prices
    assert list(prices["period"].dt.hour) == [1, 1, 2, 2]


def test_studies_find_the_repeated_hour():
    case = autumn()
    assert gm.explain(case, "b", period=PERIODS[2]).summary["price"] == near(40)
    assert gm.explain(case, "b", period=PERIODS[1]).summary["price"] == near(10)
    moved = gm.redispatch(case, network="copper-plate")
    assert moved.summary["redispatch_cost"] == near(40 * 30)
    for study in (
        moved,
        gm.market_power(case),
        gm.explain(autumn(**COUPLED), "b", period=PERIODS[2]),
    ):
        assert_timed(study)


def test_a_plug_ins_own_table():
    class Diary(gm.Plugin):
        def build(self, model):
            pass

        def report(self, solved):
            return {"diary": pd.DataFrame({"period": list(solved.model.periods)})}

    assert_timed(gm.clear(autumn(), plugins=[Diary()]))
