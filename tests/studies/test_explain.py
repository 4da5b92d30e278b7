"""Why a price is what it is."""

import numpy as np
import pytest

import gridmarket as gm
from tests.support.cases import block, commitment_case, demand, line, make, network_case, sell
from tests.support.checks import column, feasible, near, prices


def test_a_negative_price_by_hand():
    result = gm.explain("negative_price", 1, reference="2")
    assert list(result.terms["contribution"]) == near([20, -80])
    limit = result.terms.iloc[1]
    assert (limit["constraint"], limit["shadow_price"], limit["shift_factor"]) == (
        "1-3",
        near(240),
        near(-1 / 3),
    )
    assert column(result.marginal, "participant", "response_mw") == near({"G2": 2, "G3": -1})
    assert "-60.00" in result.summary["explanation"][0]


MODELS = {
    "nodal": {},
    "by load": {"reference": "load"},
    "zonal": {"network": "zonal"},
    "flow-based": {"network": "flow-based"},
    "secure": {"contingencies": "n-1", "limit_penalty": 300},
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", MODELS)
def test_named_terms_sum_to_the_price(model, seed):
    options = MODELS[model]
    case, cleared = feasible(
        network_case, seed, options=options, periods=2, islands=model != "secure"
    )
    for row in cleared.prices.dropna().tail(1).itertuples():
        terms = gm.explain(case, row.bus, period=row.period, **options).terms
        assert terms["contribution"].sum() == near(row.price)
        assert terms["contribution"][0] == near(row.energy)
        limits = terms[1:]
        assert list(limits["shadow_price"] * limits["shift_factor"]) == near(
            list(limits["contribution"])
        )


@pytest.mark.parametrize("seed", range(5))
def test_the_marginal_orders_serve_one_mw_at_the_price(seed):
    case, cleared = feasible(network_case, seed, untidy=False, options={"price_ranges": True})
    for row in cleared.prices.query("price_high - price_low < 1e-6").tail(1).itertuples():
        moves = gm.explain(case, row.bus).marginal
        supplied = moves["response_mw"] * np.where(moves["side"] == "sell", 1, -1)
        assert supplied.sum() == near(1, 2e-3)
        assert supplied @ moves["price"] == near(row.price, 0.05)


@pytest.mark.parametrize("seed", range(2))
def test_terms_sum_to_the_price_with_commitment_and_storage(seed):
    case, cleared = feasible(commitment_case, seed, storage=True, periods=3)
    result = gm.explain(case, "c", period=2)
    assert result.terms["contribution"].sum() == near(prices(cleared, 2)["c"])
    assert len(result.marginal)


def test_losses_are_a_term_of_their_own():
    case = gm.load("pjm_five_bus")
    case = case.replace(branches=case.branches.assign(r_pu=0.003))
    result, row = gm.explain(case, 4, losses=True), gm.clear(case, losses=True).prices.iloc[3]
    assert column(result.terms, "kind", "contribution")["losses"] == near(row["loss"])
    assert result.terms["contribution"].sum() == near(row["price"])


def test_storage_leads_back_to_the_hour_that_it_charged_in():
    store = {
        "participant": "store",
        "bus": "hub",
        "power_mw": 50,
        "energy_mwh": 99,
        "charge_efficiency": 0.8,
    }
    case = make(
        orders=[sell("base", 100, 10), sell("peak", 100, 50)],
        storage=[store],
        loads=demand(20, 120),
    )
    summary = gm.explain(case, "hub").summary
    assert (summary["period"], summary["price"]) == (2, near(12.5))
    assert any(
        "base at bus hub sells 1.25 MW more in period 1" in text for text in summary["explanation"]
    )


def test_a_hull_price_is_not_put_down_to_one_order():
    result = gm.explain("hull_pricing", "hub", period=3, pricing="convex-hull")
    assert result.summary["price"] == near(65.6)
    assert result.marginal.empty


@pytest.mark.parametrize(
    ("bus", "period", "words"), [(9, None, "no bus '9'"), (1, 7, "Name a period")]
)
def test_an_unknown_bus_or_period_is_refused(bus, period, words):
    with pytest.raises(gm.InputError, match=words):
        gm.explain("three_bus", bus, period=period)


def test_a_block_accepted_in_part_is_the_marginal_order():
    orders = [sell("A", 50, 10), sell("B", 200, 90)]
    blocks = [block("K", "sell", 60, 30, 1, min_ratio=0.5)]
    result = gm.explain(make(orders=orders, blocks=blocks, loads=demand(100)), "hub")
    assert column(result.marginal, "participant", "response_mw") == near({"K": 1})


def test_a_links_losses_are_not_called_a_limit():
    link = {"link": "k", "from_bus": "a", "to_bus": "b", "min_mw": 0, "loss_fraction": 0.2}
    case = make(orders=[sell("G", 200, 10, "a")], links=[link], loads=demand(70, bus="b"))
    summary = gm.explain(case, "b").summary
    assert summary["price"] == near(12.5)
    assert not any("limit on link" in text for text in summary["explanation"])


def test_a_branch_that_carries_nothing_joins_no_markets():
    """Under the series model a pure resistance has no susceptance."""
    case = make(
        orders=[sell("A", 99, 10, "a"), sell("B", 99, 50, "b")],
        branches=[line("a", "b", 0, 60, r_pu=0.01)],
        loads=[*demand(5, bus="a"), *demand(5, bus="b")],
        branch_model="series",
    )
    assert list(gm.explain(case, "b").terms["kind"]) == ["energy"]


def cost_of(moves):
    return (np.where(moves["side"] == "sell", 1, -1) * moves["response_mw"]) @ moves["price"]


def test_a_derived_domain_does_not_move_with_the_probe():
    result = gm.explain("ieee57_market", "13", network="flow-based")
    assert cost_of(result.marginal) == near(54, 1e-3) == result.summary["price"]


@pytest.mark.parametrize(("lookahead", "period", "price"), [(0, 1, 10), (1, 1, -30), (1, 2, 50)])
def test_a_window_answers_for_its_own_price(lookahead, period, price):
    """More output in hour 1 lets the cheap unit ramp higher in hour 2, in place of the peaker."""
    case = make(
        orders=[sell("base", 200, 10), sell("peak", 200, 50)],
        units=[{"participant": "base", "ramp_up_mw_per_h": 30}],
        loads=demand(20, 100),
    )
    result = gm.explain(case, "hub", period=period, window=1, lookahead=lookahead)
    assert result.summary["price"] == near(price)
    assert cost_of(result.marginal) == near(price)


def test_a_block_moves_at_each_periods_own_price():
    blocks = [block("K", "sell", 60, price, k, min_ratio=0.5) for k, price in ((1, 30), (2, 5))]
    orders = [sell("A", 50, 10, period=1), sell("B", 200, 90), sell("C", 200, 1, period=2)]
    result = gm.explain(make(orders=orders, blocks=blocks, loads=demand(100, 100)), "hub", period=1)
    assert cost_of(result.marginal) == near(30 + 5 - 1) == result.summary["price"]


def test_what_the_moves_leave_unexplained_is_said():
    link = {"link": "k", "from_bus": "a", "to_bus": "b", "min_mw": 0, "price": 3}
    case = make(orders=[sell("G", 200, 10, "a")], links=[link], loads=demand(70, bus="b"))
    result = gm.explain(case, "b")
    assert list(result.other_moves["cost"]) == near([3])
    assert result.summary["explanation"][-1] == "  Link k carries 1 MW more, at 3.00."
    case = case.replace(links=None, branches=line("a", "b", limit_mw=50))
    last = gm.explain(case, "b", limit_penalty=40).summary["explanation"][-1]
    assert "cost 10.00" in last and "overloads" in last


def said(case, bus="hub", **options):
    return "\n".join(gm.explain(case, bus, **options).summary["explanation"])


def test_fuel_carbon_and_a_derate_are_named():
    case = make(
        orders=[sell("G", 200, 2, "b", heat_rate=8), sell("W", 200, 0, "a")],
        units=[{"participant": "G", "fuel": "gas"}],
        fuels={"fuel": "gas", "price": 1, "co2_t": 0.05},
        series={"fuels-price": {"period": [1, 2], "gas": [3, 4]}},
        carbon_price=50,
        branches=[line("a", "b", limit_mw=100)],
        outages={"name": "a-b", "start": 2, "end": 2, "share": 0.5},
        loads=demand(70, 70, bus="b"),
    )
    text = said(case, "b", reference="a")
    assert "at 54.00, with fuel 32.00 and carbon 20.00" in text
    assert "line a-b (derated to 50%) adds 54.00" in text


def test_a_budget_and_stored_water_are_worth_the_offer_that_they_save():
    parts = {"loads": demand(50, 90), "periods": {"period": [1, 2], "hours": [2, 1], "weight": 3}}
    peak = sell("peak", 200, 45, period=2)
    limit = {"participant": "dam", "start": 1, "end": 2, "max_mwh": 120}
    case = make(orders=[sell("dam", 200, 5), peak], energy_limits=limit, **parts)
    assert "at 5.00 (bound by: its energy budget, worth +40.00 on top)" in said(case, period=1)
    lake = {"participant": "lake", "bus": "hub", "power_mw": 99, "energy_mwh": 500, "charge_mw": 0}
    case = make(orders=[peak], storage=lake | {"initial_mwh": 120}, **parts)
    result = gm.explain(case, "hub", period=1)
    assert result.marginal["cost"].sum() == near(45)
    assert "as stored energy, each MWh is worth 45.00" in said(case, period=1)


def test_short_reserve_is_part_of_the_price():
    case = make(
        orders=[sell("G", 100, 20)],
        loads=demand(90),
        reserves={"requirement_mw": 30, "product": "fast", "shortage_price": 500},
        reserve_offers={"participant": "G", "product": "fast", "quantity_mw": 50, "price": 4},
    )
    result = gm.explain(case, "hub")
    assert result.summary["price"] == near(516)
    assert column(result.other_moves, "kind", "cost") == near(
        {"reserve": -4, "reserve shortage": 500}
    )
    assert "The shortage of reserve fast is 1 MW more, at 500.00" in said(case)


def test_a_lost_unit_and_a_nomogram_are_terms():
    orders = [sell("far", 500, 50, "a"), sell("near", 200, 10, "b"), sell("dear", 500, 90, "b")]
    case = make(orders=orders, branches=[line("a", "b", limit_mw=100)], loads=demand(250, bus="b"))
    text = said(case, "b", contingencies=["near"], reference="a")
    assert "after the outage of near" in text and "These moves" not in text

    class Nomogram(gm.Plugin):
        def build(self, model):
            model.limit("stability", 2 * model.flow_mw(["a-b"]) <= 60)

    terms = gm.explain(case, "b", plugins=[Nomogram()], reference="a").terms
    assert column(terms, "kind", "contribution") == near({"energy": 50, "plug-in": 40})
