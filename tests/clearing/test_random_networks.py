"""Convex markets on untidy grids, against the oracle and against themselves."""

from math import isinf, isnan

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridmarket as gm
from tests.support import oracle, physics
from tests.support.cases import network_case
from tests.support.checks import (
    assert_same,
    assert_same_rows,
    cleared_as,
    feasible,
    injections_mw,
    near,
)


@pytest.mark.parametrize("seed", range(30))
def test_welfare_and_flows_equal_the_oracles(seed):
    case = network_case(seed)
    if result := cleared_as(oracle.welfare(case), case):
        expected = physics.power_flow(case, injections_mw(case, result, 1))[:, 0]
        assert_allclose(result.flows["flow_mw"][: len(expected)], expected, atol=1e-4)
        plate = oracle.welfare(case, "copper-plate")
        assert result.summary["copper_plate_welfare"] == near(
            float("nan") if plate is None else plate
        )


@pytest.mark.parametrize("seed", range(3))
def test_larger_grids_equal_the_oracle(seed):
    case = network_case(seed, size=(25, 45), angles=False).replace(voll=500)
    cleared_as(oracle.welfare(case), case)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("network", ["zonal", "copper-plate"])
def test_area_models_equal_the_oracle(network, seed):
    case = network_case(seed, periods=2)
    cleared_as(oracle.welfare(case, network), case, network=network)


@pytest.mark.parametrize("seed", range(12))
def test_prices_and_their_ranges_are_differences_of_welfare(seed):
    case, result = feasible(network_case, seed, options={"price_ranges": True})
    for row in result.prices.itertuples():
        low, high = oracle.price_range(case, 1, row.bus)
        assert (row.price_low, row.price_high) == pytest.approx((low, high), abs=0.02, rel=1e-3)
        assert isnan(row.price) == (isinf(low) and isinf(high))
        if not isnan(row.price):
            assert row.price_low - 1e-5 <= row.price <= row.price_high + 1e-5
            assert row.price == near(row.energy + row.congestion + row.loss)
    spread = (result.prices["price_high"] - result.prices["price_low"])[
        result.prices["price"].notna()
    ]
    if (spread > 1e-4).any():
        assert result.summary["unique_prices"] is False


@pytest.mark.parametrize("seed", range(12))
def test_ptdf_and_angle_forms_agree(seed):
    case, result = feasible(network_case, seed, options={"form": "ptdf"})
    assert_same(result, gm.clear(case, form="angle"))


@pytest.mark.parametrize("seed", range(12))
def test_row_order_changes_nothing(seed):
    case, result = feasible(network_case, seed)
    names = ("buses", "branches", "links", "orders", "loads", "units", "interfaces")
    shuffled = {name: getattr(case, name).sample(frac=1, random_state=seed) for name in names}
    assert_same(result, gm.clear(case.replace(**shuffled)))


@pytest.mark.parametrize("seed", range(6))
def test_the_reference_moves_only_the_split_of_a_price(seed):
    case, result = feasible(network_case, seed, islands=False, untidy=False)
    moved = gm.clear(case, reference="3")
    assert_same(result, moved)
    assert_allclose(moved.prices["energy"], moved.prices["price"][2])
    mean = gm.clear(case, reference="equal").prices
    assert_allclose(mean["energy"], mean["price"].mean())


@pytest.mark.parametrize("seed", range(8))
def test_constraints_never_add_welfare(seed):
    # Links are left out: their losses can absorb power that the copper plate has to place.
    case, result = feasible(lambda seed: network_case(seed).replace(links=None), seed)
    summary = result.summary
    assert summary["efficiency_loss"] >= -1e-5
    plate = gm.clear(case, network="copper-plate").summary["welfare"]
    assert summary["efficiency_loss"] == near(plate - summary["welfare"])


@pytest.mark.parametrize("seed", range(8))
def test_a_horizon_equals_its_periods_one_by_one(seed):
    case, result = feasible(network_case, seed, periods=5)
    parts = [gm.clear(case.with_periods([period])) for period in case.periods]
    assert result.summary["welfare"] == near(sum(part.summary["welfare"] for part in parts))
    for name in ("prices", "dispatch", "flows"):
        assert_same_rows(result.tables[name], pd.concat(part.tables[name] for part in parts))


@pytest.mark.parametrize("seed", range(4))
def test_a_profile_equals_the_same_orders_stated_for_each_period(seed):
    case, result = feasible(network_case, seed, periods=30, size=(4, 10))
    orders = pd.concat(case.orders.assign(period=period) for period in case.periods)
    assert_same(result, gm.clear(case.replace(orders=orders)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", ["CLARABEL", "HIGHS", "OSQP", "SCS"])
def test_other_solvers_agree(solver, seed):
    case, result = feasible(network_case, seed)
    assert_same(result, gm.clear(case, solver=solver))


def test_a_requested_solver_that_cycles_points_to_the_default():
    case, result = feasible(network_case, 11)
    try:
        assert_same(result, gm.clear(case, solver="HIGHS"))
    except gm.SolverError as error:
        assert "--solver" in str(error)
