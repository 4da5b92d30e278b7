"""The accounts, worked out again from the published tables."""

import numpy as np
import pytest

import gridmarket as gm
from tests.support import physics
from tests.support.cases import buy, demand, line, make, network_case, sell
from tests.support.checks import assert_accounts_add_up, column, feasible, near


@pytest.mark.parametrize("seed", range(15))
def test_payments_are_price_times_energy_and_the_accounts_add_up(seed):
    case, result = feasible(network_case, seed, periods=1 + seed % 3)
    trades = result.dispatch.merge(result.prices, on=["period", "bus"]).query("quantity_mw != 0")
    paid = trades["price"] * trades["quantity_mw"] * np.where(trades["side"] == "sell", 1, -1)
    expected = (
        (paid * case.period_hours)
        .groupby(trades["participant"])
        .agg(lambda own: own.sum(skipna=False))
    )
    found = column(result.settlement, "participant", "payment")
    assert {name: found[name] for name in expected.index} == near(dict(expected))
    if paid.notna().all():
        assert result.summary["congestion_rent"] == near(-expected.sum(), 1e-3)
        assert_accounts_add_up(result)


@pytest.mark.parametrize("seed", range(15))
def test_rent_is_shadow_price_times_limit_plus_the_shifters_term(seed):
    def with_free_links(seed):
        case = network_case(seed, angles=False)
        return case.replace(links=case.links.assign(loss_mw=0.0, price=0.0, price_slope=0.0))

    case, result = feasible(
        with_free_links, seed, options={"limit_penalty": 1000 if seed % 3 else None}
    )
    limits, summary = result.constraints, result.summary
    on_limits = (limits["shadow_price"] * (limits["limit_mw"] + limits["overload_mw"])).sum()
    # The shifters' term is the worth of the room that their circulating flow takes up.
    circulating = physics.power_flow(case, np.zeros((len(case.buses), 1)))[:, 0]
    taken_mw = dict(zip(case.branches["branch"], circulating, strict=True))
    taken_mw["cut"] = sum(taken_mw[row.branch] * row.weight for row in case.interfaces.itertuples())
    shifters = -sum(
        row.shadow_price
        * taken_mw.get(row.constraint, 0)
        * (1 if row.direction == "forward" else -1)
        for row in limits.itertuples()
    )
    assert summary["phase_shifter_rent"] == near(shifters * case.period_hours, 5e-3)
    assert summary["congestion_rent"] == near((on_limits + shifters) * case.period_hours, 5e-3)
    assert result.lines["rent"].sum() == near(on_limits * case.period_hours, 5e-3)


def test_redispatch_from_the_copper_plate_in_three_bus():
    result = gm.clear("three_bus")
    moves = result.redispatch.set_index("participant")
    assert dict(moves["up_mwh"] - moves["down_mwh"]) == near({"S1": -50, "S2": -100, "S3": 150})
    assert moves["cost"].sum() == result.summary["redispatch_cost"] == near(1850)


def test_a_fixed_load_states_no_value_until_it_has_a_voll():
    case = make(orders=[sell("G", 80, 20)], loads=demand(50, 100))
    summary = gm.clear(case.with_periods([1])).summary
    assert (summary["benefit"], summary["consumer_surplus"]) == near((0, -1000))
    result = gm.clear(case, voll=900)
    assert list(result.prices["price"]) == near([20, 900])
    assert (result.summary["benefit"], result.summary["unserved_mwh"]) == near((130 * 900, 20))
    assert any("20 MWh" in text for text in result.warnings)


def test_a_participant_on_both_sides_has_one_account():
    orders = [sell("firm", 50, 10, "a"), buy("firm", 50, 70, "b")]
    result = gm.clear(make(orders=orders, branches=[line("a", "b", 0.1, 30)]))
    (account,) = result.settlement.itertuples()
    assert (account.side, account.payment, account.surplus) == ("both", near(-1800), near(0))


def test_a_case_without_costs_has_flows_but_no_money():
    case = make(
        orders=[sell("G", 80, 0, "a")],
        loads=demand(50, bus="b"),
        branches=[line("a", "b")],
        has_costs=False,
    )
    result = gm.clear(case)
    assert list(result.flows["flow_mw"]) == near([50])
    assert result.prices["price"].isna().all()
    assert np.isnan(result.summary["cost"])
