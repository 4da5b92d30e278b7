import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import gridmarket as gm


def pocket(**tables):
    """A town that needs 100 MW, can import 60, and has units of 50 and 30 MW."""
    orders = {
        "participant": ["far1", "far2", "big", "small"],
        "bus": ["a", "a", "b", "b"],
        "side": "sell",
        "quantity_mw": [200, 200, 50, 30],
        "price": [10, 11, 30, 40],
    }
    return gm.Case(orders=orders, loads={"bus": "b", "demand_mw": 100}, **tables)


ENDS = {"from_bus": "a", "to_bus": "b"}
LINE = {"branches": {"branch": "tie", **ENDS, "x_pu": 0.1, "limit_mw": 60}}
LINK = {"links": {"link": "tie", **ENDS, "min_mw": -60, "max_mw": 60}}


@pytest.mark.parametrize("wires", [LINE, LINK])
def test_load_pocket(wires):
    result = gm.market_power(pocket(**wires))
    system, behind = (row for _, row in result.areas.iterrows())
    assert system["hhi"] == approx(1e4 * (2 * 200**2 + 50**2 + 30**2) / 480**2)
    assert system["hhi_sales"] == approx(60**2 + 40**2)
    assert (system["rsi"], system["pivotal"]) == (approx(2.8), "")
    assert behind["hhi"] == approx(1e4 * (50**2 + 30**2) / 80**2)
    assert (behind["rsi"], behind["pivotal"]) == (approx(30 / 40), "big")
    assert result.summary["findings"][-1] == "Pivotal only because of the network: big."


def test_owners_join_units():
    result = gm.market_power(pocket(**LINE), owners={"big": "town", "small": "town"})
    behind = result.areas.iloc[1]
    assert (behind["hhi"], behind["rsi"], behind["pivotal"]) == (approx(1e4), 0, "town")
    with pytest.raises(gm.InputError, match="row 1: there is no participant bgi"):
        gm.market_power(pocket(**LINE), owners={"bgi": "town"})


def test_availability_storage_and_blocks_count_period_by_period():
    case = pocket(
        **LINE,
        availability={"participant": "small", "period": [1, 2], "factor": [1, 0.5]},
        storage={"participant": "battery", "bus": "b", "power_mw": 12, "energy_mwh": 24},
        blocks={
            "block": "k",
            "bus": "b",
            "side": "sell",
            "quantity_mw": 2,
            "price": 90,
            "period": 2,
        },
        period_hours=2,
    )
    result = gm.market_power(case)
    assert list(result.periods.query("area == 'tie'")["rsi"]) == approx([42 / 40, 29 / 40])
    assert result.areas["hours_pivotal"].tolist() == [0, 2]


def test_islands_are_judged_apart():
    case = pocket().replace(loads={"bus": ["a", "b"], "demand_mw": [100, 40]})
    areas = gm.market_power(case).areas.set_index("area")
    assert areas.loc["island of bus b", "rsi"] == approx(30 / 40)
    assert areas.loc["island of bus a", "rsi"] == approx(2)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("three_bus", {}),
        ("seven_bus", {}),
        ("ieee57_market", {}),
        ("pjm_five_bus", {"contingencies": "n-1"}),
    ],
)
def test_pivotal_means_no_dispatch_of_the_others_keeps_the_limit(name, options):
    case = gm.load(name)
    result, cleared = gm.market_power(case, **options), gm.clear(case, **options)
    sellers = case.orders.query("side == 'sell'")
    owner = sellers["participant"].replace(dict(case.units[["participant", "owner"]].to_numpy()))
    owner = owner.where(owner != "", sellers["participant"])
    sold = cleared.dispatch.query("side == 'sell'")
    assert len(cleared.constraints)
    for limit in cleared.constraints.itertuples():
        grid = case.with_outage(limit.outage) if limit.outage else case
        factor = gm.ptdf(grid, slack="equal").loc[limit.constraint] * np.sign(limit.flow_mw)
        pivotal = set()
        for firm in set(owner):
            others = sellers[owner != firm]
            # Supply without limit stands at the worst bus, so that only the line can be the cause.
            least = linprog(
                [*factor[others["bus"]], factor[sellers["bus"]].max()],
                A_eq=np.ones((1, len(others) + 1)),
                b_eq=[sold["quantity_mw"].sum()],
                bounds=[*((0, mw) for mw in others["quantity_mw"]), (0, None)],
            )
            if least.fun > factor[sold["bus"]].to_numpy() @ sold["quantity_mw"] + 1e-5:
                pivotal.add(firm)
        found = result.suppliers.query("area == @limit.constraint and outage == @limit.outage")
        assert set(found.query("hours_pivotal > 0")["owner"]) == pivotal


def test_flow_based_limit():
    # AB has factors 1/3, −1/3 and 0. B's 500 MW relieve it by 2/3 each against A; C's by 1/3.
    result = gm.market_power("flow_based", network="flow-based")
    behind = result.areas.set_index("area").loc["AB"]
    assert behind["rsi"] == approx((4000 / 3) / (500 * 2 / 3))
