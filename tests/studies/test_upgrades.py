import numpy as np
import pytest
from pytest import approx

import gridmarket as gm


def corridor(**tables):
    """Cheap power at a, dear at c, and a line through b that takes 60 MW, then 65."""
    parts = {
        "branches": {
            "branch": ["ab", "bc"],
            "from_bus": ["a", "b"],
            "to_bus": ["b", "c"],
            "x_pu": 0.1,
            "limit_mw": [60, 65],
        },
        "orders": {
            "participant": ["cheap", "dear", "town", "mill"],
            "bus": ["a", "c", "c", "c"],
            "side": ["sell", "sell", "buy", "buy"],
            "quantity_mw": [500, 500, 100, 20],
            "price": [10, 30, 100, 25],
        },
    }
    return gm.Case(**parts | tables)


def test_the_gain_stops_where_the_next_limit_binds():
    case = corridor(loads={"bus": "c", "demand_mw": 0, "period": [1, 2, 3]}, period_hours=2)
    row = gm.upgrades(case, added_mw=10).upgrades.iloc[0]
    assert (row["branch"], row["next_limit"]) == ("ab", "bc")
    assert (row["estimate"], row["gain"]) == approx((10 * 20 * 6, 5 * 20 * 6))


def test_the_loss_splits_into_generation_and_demand():
    summary = gm.upgrades(corridor()).summary
    assert summary["dearer_generation"] == approx(40 * (30 - 10))
    assert summary["demand_not_served"] == approx(20 * (25 - 10))
    assert (summary["efficiency_loss"], summary["unserved_mwh"]) == approx((1100, 20))
    summary = gm.upgrades("three_bus").summary
    assert (summary["dearer_generation"], summary["demand_not_served"]) == approx((1850, 0))


def test_losses_are_a_part_of_their_own():
    link = {"link": "dc", "from_bus": "a", "to_bus": "c", "min_mw": 0, "loss_fraction": 0.2}
    summary = gm.upgrades(corridor(branches=None, links=link)).summary
    assert (summary["losses"], summary["efficiency_loss"]) == approx((30 * 10, 300))
    assert summary["dearer_generation"] == approx(0, abs=1e-5)


def test_clearing_again_changes_the_ranking():
    case = gm.load("ieee57_market")
    result, limits = gm.upgrades(case, added_mw=20, top=2), case.branches.set_index("branch")
    table, base = result.upgrades, gm.clear(case).summary["welfare"]
    assert list(table["branch"]) == ["15", "16", "8"]
    assert table["estimate"].idxmax() == 1 and table["status"][2] == "not tried"
    for row in table.head(2).itertuples():
        wider = case.with_limit(row.branch, limits.loc[row.branch, "limit_mw"] + 20)
        assert row.gain == approx(gm.clear(wider).summary["welfare"] - base, abs=1e-4)
    small = gm.upgrades(case, added_mw=0.1).upgrades
    assert list(small["gain"]) == approx(list(small["estimate"]), abs=1e-3)


def test_a_new_line_can_make_things_worse():
    # Beside the corridor, a line of equal reactance takes half: 10 MW on it lets 20 MW through.
    candidates = {
        "branch": ["weak", "strong", "dc"],
        "from_bus": "a",
        "to_bus": "c",
        "x_pu": [0.2, 0.2, None],
        "limit_mw": [10, 60, 10],
        "controllable": [False, False, True],
        "cost": [0, 1000, 50],
    }
    result = gm.upgrades(corridor(), candidates=candidates)
    table = result.candidates
    assert list(table["project"]) == ["dc", "strong", "weak"]
    assert list(table["gain"]) == approx([200, 1100, -40 * 20])
    assert list(table["demand_gain"]) == approx([0, 300, 0], abs=1e-5)
    assert "Building weak makes things worse by 800.00" in result.summary["findings"][-1]


def test_a_project_that_leaves_no_dispatch_is_recorded():
    case = corridor(loads={"bus": "c", "demand_mw": 550})
    lines = {"branch": ["x", "y"], "from_bus": "a", "to_bus": "c", "x_pu": 0.2, "limit_mw": 1}
    result = gm.upgrades(case, candidates=lines | {"project": "pair"})
    assert list(result.candidates["status"]) == ["infeasible"]
    assert np.isnan(result.candidates["gain"][0])


def test_borders_links_domains_outages_and_penalties():
    zoned = corridor(buses={"bus": list("abc"), "zone": list("ABB")})
    row = gm.upgrades(zoned, network="zonal", added_mw=10).upgrades.iloc[0]
    assert (row["branch"], row["gain"]) == ("A → B", approx(200))
    assert gm.upgrades("two_area", added_mw=1).upgrades["gain"][0] == approx(37.5 - 34)
    assert gm.upgrades("flow_based", network="flow-based", added_mw=1).upgrades["gain"][0] == 105
    twins = {"branch": ["x", "y"], "from_bus": "a", "to_bus": "c", "x_pu": 0.1, "limit_mw": 60}
    secure = corridor(branches=twins | {"emergency_limit_mw": [70, 90]})
    row = gm.upgrades(secure, contingencies="n-1", added_mw=10).upgrades.iloc[0]
    assert (row["branch"], row["gain"]) == ("x", approx(200))
    short = corridor(loads={"bus": "c", "demand_mw": 562})
    row = gm.upgrades(short, limit_penalty=1000, added_mw=1).upgrades.iloc[0]
    assert row["gain"] == approx(1000)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"to_bus": "z"}, "row 1: to_bus z is not a bus"),
        ({"branch": "ab"}, "has a ab already"),
        ({"x_pu": None}, "needs an x_pu"),
        ({"to_bus": "a"}, "starts and ends"),
    ],
)
def test_bad_candidates(change, cause):
    line = {"branch": "new", "from_bus": "a", "to_bus": "c", "x_pu": 0.1}
    with pytest.raises(gm.InputError, match=cause):
        gm.upgrades(corridor(), candidates=line | change)


@pytest.mark.parametrize("given", [{"added_mw": 0}, {"top": 1.5}, {"network": "copper-plate"}])
def test_bad_keywords(given):
    with pytest.raises(gm.InputError):
        gm.upgrades(corridor(), **given)


def test_a_one_way_link_is_not_opened_backwards():
    links = {"link": ["ab", "ba"], "from_bus": ["a", "b"], "to_bus": ["b", "a"]}
    case = gm.Case(
        orders={"participant": ["A", "B"], "bus": ["a", "b"], "price": [10, 50]}
        | {"side": "sell", "quantity_mw": 500},
        links=links | {"min_mw": 0, "max_mw": 30, "price": 5},
        loads={"bus": "b", "demand_mw": 100},
    )
    result = gm.upgrades(case, added_mw=10)
    table = result.upgrades.set_index("branch")
    assert dict(table["gain"]) == dict(table["estimate"]) == {"ab": approx(350), "ba": approx(0)}
    assert result.summary["gain_together"] == approx(350)
