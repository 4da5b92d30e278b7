import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridmarket as gm
from tests.report.markets import area, chart, mark, orders


def curves(**parts):
    return chart(gm.clear(gm.Case(**parts)), "curves")


def point(drawn):
    found = mark(drawn, "Clearing point")
    return pytest.approx((found.x[0], found.y[0]), abs=1e-4)


@pytest.mark.parametrize(
    ("bus", "price", "producer", "consumer"),
    [(1, 10, 1500, 16_000), (2, 20, 2000, 20_000), (3, 30, 2250, 216_000)],
)
def test_shaded_areas_are_the_published_surpluses(bus, price, producer, consumer):
    drawn = chart(gm.clear("three_bus"), "curves", area=bus)
    assert mark(drawn, "Clearing point").y[0] == pytest.approx(price)
    assert area(mark(drawn, "Producer surplus")) == pytest.approx(producer)
    assert area(mark(drawn, "Consumer surplus")) == pytest.approx(consumer)


def test_an_area_with_several_prices_says_so_and_has_no_clearing_point():
    drawn = chart(gm.clear("three_bus"), "curves")
    assert "no single price" in drawn.note
    assert "Clearing point" not in [found.name for found in drawn.marks]
    assert area(mark(drawn, "Producer surplus")) == pytest.approx(1500 + 2000 + 2250)
    assert area(mark(drawn, "Consumer surplus")) == pytest.approx(16_000 + 20_000 + 216_000)


def test_trade_with_other_areas_shifts_the_curves():
    result = gm.clear("three_bus")
    exporter, importer = (chart(result, "curves", area=bus) for bus in (1, 3))
    assert "Demand starts with 250 MW of net exports" in exporter.note
    assert mark(exporter, "Demand").x[0] == pytest.approx(250)
    assert "Supply starts with 350 MW of net imports" in importer.note


def test_sloped_offers_add_sideways():
    # 90 MW = 5 (p − 10) + 5 (p − 20) gives p = 24: triangles of 70 × 14 / 2 and 20 × 4 / 2.
    drawn = curves(
        orders=orders(("a", "x", "sell", 100, 10, 30), ("b", "x", "sell", 100, 20, 40)),
        loads={"bus": ["x"], "demand_mw": 90},
    )
    assert point(drawn) == (90, 24)
    assert area(mark(drawn, "Producer surplus")) == pytest.approx(490 + 40, abs=1e-2)
    assert "90 MW of fixed load" in drawn.note


def test_an_unlimited_offer_keeps_its_slope():
    offer = orders(("a", "x", "sell", np.inf, 10)).assign(price_slope=0.5)
    drawn = curves(orders=offer, loads={"bus": ["x"], "demand_mw": 40})
    supply = mark(drawn, "Supply")
    assert np.interp([40, 60], supply.x, supply.y) == pytest.approx([30, 40], abs=1e-4)


def test_a_price_cap_does_not_flatten_the_chart():
    rows = [("a", "x", "sell", 50, -500), ("b", "x", "sell", 100, 40), ("c", "x", "buy", 90, 4000)]
    drawn = curves(orders=orders(*rows))
    assert -50 < drawn.y.span[0] < 40 < drawn.y.span[1] < 100
    assert "priced from −500 to 4,000" in drawn.note


def test_wind_that_is_not_there_and_blocks_are_accounted_for():
    drawn = curves(
        orders=orders(("wind", "x", "sell", 100, 0), ("gas", "x", "sell", 100, 50)),
        availability={"participant": ["wind"], "factor": 0.3},
        blocks={"block": ["k"], "bus": "x", "side": "sell", "quantity_mw": 20, "price": 5},
        loads={"bus": ["x"], "demand_mw": 80},
    )
    supply = mark(drawn, "Supply")
    assert point(drawn) == (80, 50)
    assert (supply.x[0], supply.x[supply.y == 0].max()) == pytest.approx((20, 50))
    assert "20 MW of blocks" in drawn.note
    assert "hold back (70 MW)" in drawn.note


def test_output_held_on_and_storage_are_accounted_for():
    book = orders(("a", "x", "sell", 50, 10), ("b", "x", "sell", 100, 40))
    case = gm.Case(
        orders=book,
        units={"participant": ["b"], "min_mw": 15},
        storage={"participant": ["cell"], "bus": "x", "power_mw": 5, "energy_mwh": 50},
        loads={"bus": "x", "demand_mw": [30, 100], "period": [1, 2]},
    )
    first, second = (chart(gm.clear(case), "curves", period=period) for period in (1, 2))
    assert point(first) == (35, 10)
    assert "15 MW of output held on" in first.note
    assert "5 MW of storage" in first.note.split("Demand starts")[1]
    assert "5 MW of storage" in second.note.split("Demand starts")[0]


def test_an_unknown_price_draws_no_point_and_no_surplus():
    result = gm.clear("auction")
    tables = {**result.tables, "prices": result.prices.assign(price=np.nan)}
    drawn = chart(gm.Result("clear", result.summary, tables, result.case), "curves")
    assert {found.name for found in drawn.marks} - {""} == {"Supply", "Demand"}
    assert "no order sets a price" in drawn.note


steps = st.lists(st.tuples(st.integers(1, 50), st.integers(-20, 60)), min_size=1, max_size=6)


@given(steps, steps)
def test_the_two_areas_add_up_to_the_welfare_of_matching_by_hand(offers, bids):
    rows = [("s", "x", "sell", *step) for step in offers] + [("b", "x", "buy", *s) for s in bids]
    each_mw = [sorted(price for mw, price in side for _ in range(mw)) for side in (offers, bids)]
    gains = [bid - offer for offer, bid in zip(each_mw[0], each_mw[1][::-1], strict=False)]
    drawn = curves(orders=orders(*rows))
    shaded = sum(area(found) for found in drawn.marks if found.name.endswith("surplus"))
    assert shaded == pytest.approx(sum(gain for gain in gains if gain > 0), abs=1e-4)


def committed(no_load_cost_per_h, **more):
    """`a` makes 50 MW at 10 and `b` sets the price at 40, so the margin on offers is 1,500."""
    return gm.Case(
        orders=orders(("a", "x", "sell", 50, 10), ("b", "x", "sell", 100, 40)),
        units={"participant": ["a"], "no_load_cost_per_h": no_load_cost_per_h},
        loads={"bus": ["x"], "demand_mw": 80},
        **more,
    )


@pytest.mark.parametrize("periods", [{}, {"periods": {"period": [1, 2], "weight": [3, 7]}}])
def test_the_shaded_producer_surplus_counts_no_load_cost(periods):
    drawn = chart(gm.clear(committed(400, **periods)), "curves")
    assert area(mark(drawn, "Producer surplus")) == pytest.approx(1100)
    assert area(mark(drawn, "No-load and other costs")) == pytest.approx(400)


def test_a_loss_is_never_shaded_as_a_surplus():
    drawn = chart(gm.clear(committed(2000)), "curves")
    assert "Producer surplus" not in [found.name for found in drawn.marks]
    assert "Producer surplus is −500 an hour" in drawn.note


def test_the_periods_surpluses_add_up_to_the_accounts():
    case = committed(
        400,
        load_profile={"period": [1, 2], "scale": [0.5, 1.2]},
        storage={"participant": ["cell"], "bus": "x", "power_mw": 5, "energy_mwh": 50},
    )
    # At 10, `a` loses its 400. At 40 it makes 1,100, and the cell buys 5 MW at 10 and sells at 40.
    first, second = (chart(gm.clear(case), "curves", period=period).note for period in (1, 2))
    assert "surplus is −450 an hour" in first and "surplus is 1,300 an hour" in second
    assert gm.clear(case).summary["producer_surplus"] == pytest.approx(1300 - 450)
