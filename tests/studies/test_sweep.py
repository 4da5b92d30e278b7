import numpy as np
import pytest
from pytest import approx

import gridmarket as gm


def market(rows, columns=(), **tables):
    """One bus. Each row is participant, side, quantity, price and then `columns`."""
    names = ("participant", "side", "quantity_mw", "price", *columns)
    orders = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    return gm.Case(orders=orders | {"bus": "a"}, **tables)


@pytest.fixture(scope="module")
def last_step():
    values = [29, 29.5, 40, 100, 200, 330]
    return gm.sweep(
        "three_bus", vary="price", participants="S3", step=-1, values=values, price_ranges=True
    )


def test_three_bus_known_answers(last_step):
    table, at_3 = last_step.sweep, last_step.prices.query("bus == '3'")
    assert list(at_3["price"][:4]) == approx([30, 30, 40, 100])
    assert list(table["congestion_rent"][:4]) == approx([6000, 6000, 9000, 27000])
    assert list(table["efficiency_loss_offered"]) == approx([1850, 1925, 3000, 14000, 2e4, 2e4])
    # From 200 on no order is marginal, and the known 155 is one of many valid prices.
    assert (at_3["price_low"][4:] <= 155).all() and (at_3["price_high"][4:] >= 155).all()
    assert list(table["unique_prices"]) == [True] * 4 + [False] * 2
    assert any("With 200, 330, other prices" in text for text in last_step.warnings)


def test_a_markup_is_not_lost_welfare(last_step):
    # At 40, S3 gives up 50 MW at 29 to 100 MW of S2 at 20, less 50 MW of S1 at 10: 50 in all.
    assert list(last_step.sweep["efficiency_loss_true"][:4]) == approx([1850, 1850, 1900, 1900])
    own = last_step.surpluses.query("participant == 'S3' and value == 100").iloc[0]
    assert own["surplus"] == approx(400 * 100 - 200 * 20 - 200 * 29)
    assert own["surplus_offered"] == approx(200 * 80)
    assert last_step.intervals[["from_value", "to_value"]].to_numpy().tolist() == [[29, 29.5]]
    roles = last_step.participants.set_index("participant")["role"]
    assert list(roles[["S3", "S2", "S1", "B3"]]) == ["gainer", "free rider", "unaffected", "loser"]
    assert any("levels off at 22,100" in text for text in last_step.summary["findings"])


def test_monopoly_markup_on_sloped_steps():
    # Cost 10 + q, demand 100 − q: marginal revenue meets cost at q = 30, p = 70, a mark-up of 30.
    case = market([("S", "sell", 100, 10, 110), ("B", "buy", 100, 100, 0)], ["price_end"])
    result = gm.sweep(case, vary="markup", participants="S", values=range(0, 61, 10))
    assert result.summary["best_value"] == 30
    assert result.summary["best_gain"] == approx(70 * 30 - 10 * 30 - 30**2 / 2 - 45**2 / 2)
    row = result.sweep.set_index("value").loc[30]
    assert row["efficiency_loss_true"] == approx(30 * 15 / 2, abs=1e-3)
    assert row["efficiency_loss_offered"] == approx(0, abs=1e-3)
    # 75% on top of 10 + q is 70 at q = 30 too.
    scaled = gm.sweep(case, vary="markup", participants="S", values=[75], percent=True)
    assert scaled.summary["best_gain"] == approx(result.summary["best_gain"])
    shaded = gm.sweep(case, vary="markup", participants="B", values=[30]).sweep.iloc[0]
    assert shaded["consumer_surplus_true"] == approx(100 * 30 - 30**2 / 2 - 40 * 30)


@pytest.mark.parametrize("dear_mw", [50, np.inf])
def test_true_cost_is_the_cheapest_way_to_make_the_total(dear_mw):
    rows = [("S", "sell", 50, 10), ("S", "sell", dear_mw, 20), ("B", "buy", 60, 100)]
    for step in (None, 0):
        result = gm.sweep(market(rows), vary="price", participants="S", step=step, values=[30])
        assert result.sweep["welfare_true"][0] == approx(6000 - 500 - 200)


def test_steps_count_within_each_period_and_money_scales_with_hours():
    rows = [
        ("S", "sell", 10, 5, None),
        ("S", "sell", 50, 10, 1),
        ("S", "sell", 50, 20, 2),
        ("B", "buy", 40, 100, None),
    ]
    case = market(rows, ["period"], period_hours=0.5)
    result = gm.sweep(case, vary="price", participants="S", step=-1, values=[30])
    assert result.sweep["own_gain"][0] == approx(40 * (20 + 10) * 0.5)
    assert result.sweep["welfare_change"][0] == approx(0)


def test_an_owner_withholds_its_dearest_capacity_but_not_what_must_run():
    rows = [("A", "sell", 50, 10), ("B", "sell", 50, 20), ("C", "sell", 200, 50)]
    case = market(
        rows,
        loads={"bus": "a", "demand_mw": 90},
        units={"participant": ["A", "B"], "owner": "firm", "min_mw": [0, 15]},
    )
    result = gm.sweep(case, vary="withhold", participants="firm", values=[0, 5, 20, 45])
    # 45 MW is 35 of B, down to its minimum, and 10 of A.
    assert list(result.sweep["efficiency_loss_true"]) == approx([0, 0, 300, 25 * 30 + 10 * 40])
    assert result.summary["best_value"] == 20
    assert result.summary["best_gain"] == approx(50 * 40 + 30 * 30 - 500)


def test_a_unit_withheld_below_its_minimum_stays_off():
    units = {"participant": "A", "committable": True, "min_mw": 30, "startup_cost": 100}
    case = market(
        [("A", "sell", 50, 10), ("C", "sell", 200, 50)],
        loads={"bus": "a", "demand_mw": 40},
        units=units,
    )
    table = gm.sweep(case, vary="withhold", participants="A", values=[0, 15, 25]).sweep
    assert list(table["welfare_true"]) == approx([-500, -700, -2000])
    # Made whole for its start at first, it earns 35 × 40 − 100 once C sets the price.
    assert list(table["own_gain"]) == approx([0, 1300, 0])


def test_a_point_that_does_not_clear_is_recorded(tmp_path):
    with pytest.warns(gm.GridmarketWarning) as caught:
        result = gm.sweep("transmission_rights", vary="limit", branch="1-3", values=[0, 250, 300])
    assert any("With 0: Not cleared" in str(warning.message) for warning in caught)
    assert list(result.sweep["status"]) == ["infeasible", "optimal", "optimal"]
    assert np.isnan(result.sweep["welfare_true"][0])
    assert list(result.sweep["congestion_rent"][1:]) == approx([787.5, 787.5])
    result.write(tmp_path / "out")
    assert gm.open_result(tmp_path / "out").sweep["status"][0] == "infeasible"
    with pytest.raises(gm.InfeasibleError):
        gm.sweep("transmission_rights", vary="demand", values=[5, 6])


def test_a_sweep_can_start_from_an_infeasible_case():
    case = gm.load("transmission_rights").with_load_scale(2)
    result = gm.sweep(case, vary="demand", values=[0.25, 0.5, 1])
    assert list(result.sweep["welfare_true"][:2]) == approx([-205 * 6, -2835])
    assert any("gains count from 0.25" in text for text in result.warnings)


def test_demand_in_one_zone_and_a_link_limit():
    orders = {
        "participant": ["cheap", "dear", "town"],
        "bus": ["a", "b", "b"],
        "side": ["sell", "sell", "buy"],
        "quantity_mw": [500, 500, 50],
        "price": [10, 30, 100],
    }
    case = gm.Case(
        buses={"bus": ["a", "b"], "zone": ["A", "B"]},
        links={"link": "tie", "from_bus": "a", "to_bus": "b", "min_mw": -60, "max_mw": 60},
        loads={"bus": ["a", "b"], "demand_mw": [7, 5]},
        orders=orders,
    )
    table = gm.sweep(case, vary="demand", zone="B", values=[1, 2], network="zonal").sweep
    assert list(table["volume_mwh"]) == approx([62, 117])
    assert list(table["efficiency_loss_true"]) == approx([0, 50 * 20])
    table = gm.sweep(case, vary="limit", branch="tie", values=[20, 55], network="zonal").sweep
    assert list(table["efficiency_loss_true"]) == approx([35 * 20, 0])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"vary": "prise"}, "Did you mean 'price'"),
        ({"participants": None}, "needs participants"),
        ({"participants": "S33"}, "Did you mean 'S3'"),
        ({"step": 2}, "has no step 2"),
        ({"step": 0.5}, "whole number"),
        ({"values": []}, "finite numbers"),
        ({"values": [np.nan]}, "finite numbers"),
        ({"values": ["x"]}, "must be numbers"),
        ({"branch": "1-3"}, "branch applies"),
        ({"vary": "withhold", "values": [-1]}, "at least 0"),
        ({"vary": "demand"}, "no buyer 'S3'"),
        ({"vary": "limit", "participants": None, "branch": "9"}, "no branch or link"),
    ],
)
def test_bad_input(given, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.sweep("three_bus", **{"vary": "price", "values": [1], "participants": "S3", **given})
