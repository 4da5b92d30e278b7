"""Commitment, ramps, storage and reserves on a congested grid, against enumeration."""

import pytest

import gridmarket as gm
from tests.support import oracle, physics
from tests.support.cases import commitment_case
from tests.support.checks import assert_accounts_add_up, cleared_as, feasible, near

EXACT = {"mip_gap": 0}


def held_patterns(result):
    groups = result.commitment.groupby("participant")["on"]
    return {name: [tuple(on)] for name, on in groups}


@pytest.mark.parametrize("seed", range(24))
def test_commitment_equals_enumeration(seed):
    case = commitment_case(seed, periods=3 + seed % 4, storage=seed % 5 == 0)
    if result := cleared_as(oracle.welfare(case), case, **EXACT):
        assert result.summary["status"] == "optimal"
        assert_accounts_add_up(result)


@pytest.mark.parametrize("seed", range(5))
def test_commitment_with_quadratic_costs_equals_enumeration(seed):
    case = commitment_case(seed, periods=3, slopes=True)
    cleared_as(oracle.welfare(case), case, **EXACT)


@pytest.mark.parametrize("seed", range(4))
def test_secure_commitment_equals_enumeration(seed):
    case = commitment_case(seed)
    expected = oracle.welfare(case, outages=physics.single_outages(case))
    cleared_as(expected, case, contingencies="n-1", **EXACT)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("network", ["zonal", "copper-plate"])
def test_commitment_works_on_area_models(network, seed):
    case = commitment_case(seed)
    cleared_as(oracle.welfare(case, network), case, network=network, **EXACT)


@pytest.mark.parametrize("seed", range(4))
def test_fixed_prices_are_differences_with_the_commitment_held(seed):
    case, result = feasible(commitment_case, seed, options={"price_ranges": True}, periods=3)
    patterns = held_patterns(result)
    base = oracle.Market(case, patterns=patterns).solve().cost
    for row in result.prices.itertuples():
        for mw, found in ((-1e-3, row.price_low), (1e-3, row.price_high)):
            moved = oracle.Market(case, patterns=patterns, more_mw={(row.period, row.bus): mw})
            answer = moved.solve()
            slope = (answer.cost - base) / mw / case.period_hours if answer else mw * float("inf")
            assert found == near(slope, 0.01)


@pytest.mark.parametrize("seed", range(8))
def test_hull_prices_leave_the_least_lost_opportunity_cost(seed):
    case, fixed = feasible(commitment_case, seed, options=EXACT)
    relaxed, hull = (gm.clear(case, pricing=rule, **EXACT) for rule in ("relaxed", "convex-hull"))
    lost = hull.summary["lost_opportunity_cost"]
    duality_gap = -oracle.Market(case, hull=True).solve().cost - fixed.summary["welfare"]
    assert lost == near(duality_gap, 5e-3)
    for result in (fixed, relaxed, hull):
        assert result.summary["welfare"] == near(fixed.summary["welfare"])
        assert lost <= result.summary["lost_opportunity_cost"] + 1e-3
        assert_accounts_add_up(result)
        accounts = result.settlement
        assert (accounts["lost_opportunity_cost"] >= -1e-5).all()
        units = accounts[accounts["participant"].str.startswith("U")]
        assert list(units["make_whole"]) == near(list((-units["surplus"]).clip(lower=0)))


@pytest.mark.parametrize("seed", range(3))
def test_hull_prices_with_quadratic_costs_never_trail_the_other_rules(seed):
    case, fixed = feasible(commitment_case, seed, options=EXACT, periods=3, slopes=True)
    relaxed, hull = (gm.clear(case, pricing=rule, **EXACT) for rule in ("relaxed", "convex-hull"))
    rivals = (result.summary["lost_opportunity_cost"] for result in (fixed, relaxed))
    assert -1e-4 <= hull.summary["lost_opportunity_cost"] <= min(rivals) + 1e-3
    assert hull.summary["hull_gap"] < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_ramps_and_storage_equal_the_oracle_in_welfare_and_prices(seed):
    case = commitment_case(seed, slopes=seed % 3 == 0, storage=True, committable=False)
    case = case.replace(storage=case.storage.assign(exclusive=False))
    if result := cleared_as(oracle.welfare(case), case):
        assert_accounts_add_up(result)
        for row in result.prices.sample(3, random_state=seed).itertuples():
            low, high = oracle.price_range(case, row.period, row.bus)
            assert low - 0.02 <= row.price <= high + 0.02


@pytest.mark.parametrize("seed", range(5))
def test_a_rolling_window_that_sees_the_whole_horizon_loses_nothing(seed):
    case, whole = feasible(commitment_case, seed, options=EXACT, storage=seed % 2 == 0)
    rolled = gm.clear(case, window=1 + seed % 3, lookahead=4, **EXACT)
    assert rolled.summary["welfare"] == near(whole.summary["welfare"], 1e-3)
    assert_accounts_add_up(rolled)


@pytest.mark.parametrize("seed", range(5))
def test_a_short_window_keeps_every_rule_across_its_edges(seed):
    case, whole = feasible(commitment_case, seed, options=EXACT, periods=6)
    try:
        rolled = gm.clear(case, window=2, **EXACT)
    except gm.InfeasibleError as error:
        assert "window" in str(error), "a short sight must not read as an infeasible case"
        return
    allowed, patterns = oracle.units.all_patterns(case), held_patterns(rolled)
    assert all(own[0] in allowed[name] for name, own in patterns.items())
    best_with_them = -oracle.Market(case, patterns=patterns).solve().cost
    assert rolled.summary["welfare"] <= best_with_them + 1e-3 <= whole.summary["welfare"] + 2e-3
