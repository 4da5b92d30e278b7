"""Marginal losses: each branch draws r × flow² / 100, half at each end."""

from math import sqrt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridmarket as gm
from tests.support import physics
from tests.support.cases import buy, commitment_case, demand, line, make, network_case, sell
from tests.support.checks import (
    assert_accounts_add_up,
    feasible,
    injections_mw,
    near,
    output,
    prices,
)

LOSSES = {"losses": True}


def assert_only_physical_losses(case, result):
    """With the losses that the flows cause taken out, a plain power flow gives those flows."""
    branches, buses = case.branches, list(case.buses["bus"])
    flow_mw = result.flows["flow_mw"].to_numpy()[: len(branches)]
    lost_mw, mw = branches["r_pu"].to_numpy() * flow_mw**2 / 100, injections_mw(case, result, 1)
    assert mw.sum() == near(lost_mw.sum())
    assert result.summary["losses_mwh"] == near(lost_mw.sum() * case.period_hours)
    for end in ("from_bus", "to_bus"):
        np.subtract.at(mw[:, 0], [buses.index(bus) for bus in branches[end]], lost_mw / 2)
    assert_allclose(flow_mw, physics.power_flow(case, mw)[:, 0], atol=1e-3)


@pytest.mark.parametrize("offer", [20, -20])
def test_one_line_by_hand_and_nothing_burnt_at_a_negative_price(offer):
    case = make(
        orders=[sell("G", 500, offer, "a")],
        branches=[line("a", "b", r_pu=0.05)],
        loads=demand(100, bus="b"),
    )
    result, k = gm.clear(case, losses=True), 0.05 / 100
    flow_mw = (1 - sqrt(1 - 2 * k * 100)) / k
    assert output(result, "G") == near([100 + k * flow_mw**2])
    assert prices(result) == near({"a": offer, "b": offer * (1 + k * flow_mw) / (1 - k * flow_mw)})
    assert list(result.prices["congestion"]) == near([0, 0])
    assert result.summary["congestion_rent"] == near(0)
    assert_accounts_add_up(result)


@pytest.mark.parametrize("seed", range(6))
def test_prices_with_losses_are_differences_of_welfare(seed):
    case, result = feasible(
        network_case, seed, options=LOSSES, islands=False, angles=False, untidy=seed % 3 > 0
    )
    assert_only_physical_losses(case, result)
    for row in result.prices.dropna().sample(2, replace=True, random_state=seed).itertuples():
        assert row.price == near(row.energy + row.congestion + row.loss)
        slopes = []
        for side, mw in ((sell, -0.01), (buy, 0.01)):
            probe = pd.DataFrame([side("probe", 0.01, 0, row.bus, min_mw=0.01)])
            try:
                moved = gm.clear(case.replace(orders=pd.concat([case.orders, probe])), **LOSSES)
                lost = result.summary["welfare"] - moved.summary["welfare"]
            except gm.InfeasibleError:
                lost = np.inf
            slopes.append(lost / mw / case.period_hours)
        margin = 0.03 + 1e-3 * abs(row.price)
        assert slopes[0] - margin <= row.price <= slopes[1] + margin


@pytest.mark.parametrize("seed", range(4))
def test_no_power_is_burnt_when_every_offer_is_negative(seed):
    case = feasible(network_case, seed, options=LOSSES, islands=False, untidy=False)[0]
    orders = case.orders
    case = case.replace(
        orders=orders.assign(price=orders["price"] - 250, price_end=orders["price_end"] - 250)
    )
    result = gm.clear(case, **LOSSES)
    assert result.prices["price"].min() < 0
    assert_only_physical_losses(case, result)


def test_losses_work_with_commitment_and_security():
    base = gm.load("pjm_five_bus")
    units = {"participant": ["Sundance"], "committable": [True], "min_mw": [100]}
    case = base.replace(branches=base.branches.assign(r_pu=0.003), units=units)
    result = gm.clear(case, contingencies="n-1", **LOSSES)
    assert_only_physical_losses(case, result)
    assert_accounts_add_up(result)
    assert output(result, "Sundance")[0] >= 100 - 1e-6


@pytest.mark.parametrize("pricing", ["relaxed", "convex-hull"])
def test_losses_work_with_every_pricing_rule(pricing):
    case = commitment_case(7, periods=3, storage=True)
    case = case.replace(branches=case.branches.assign(r_pu=0.03))
    result = gm.clear(case, pricing=pricing, **LOSSES)
    assert result.summary["welfare"] == near(gm.clear(case, **LOSSES).summary["welfare"], 1e-2)
    assert_accounts_add_up(result)


def test_power_is_not_sent_the_long_way_in_silence():
    """At a negative price losses pay, so the problem is no longer convex."""
    orders = [sell("A", 100, -10, "a"), sell("B", 100, -10, "b")]
    loads = [*demand(50, bus="a"), *demand(50, bus="b")]
    case = make(orders=orders, branches=[line("a", "b", 0.1, 99, r_pu=0.02)], loads=loads)
    result = gm.clear(case, **LOSSES)
    assert result.summary["losses_mwh"] == near(0) or any("negative" in w for w in result.warnings)
