"""Random cases that mix the features of format 2, against a plain program and themselves."""

from contextlib import suppress

import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.plugins.builtin import NAMES
from tests.support.checks import assert_same, near, optimum_of, optimum_of_file
from tests.support.year import checks
from tests.support.year.cases import BINARY, COUPLING, FEATURES, Draw
from tests.support.year.checks import value_of
from tests.support.year.market import Market

PLUG_INS = (*COUPLING, "reserves")


def seeds(quick, slow):
    rest = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(slow) if seed not in quick)
    return pytest.mark.parametrize("seed", [*quick, *rest])


def cleared(seed, **features):
    """The first draw that clears, from this seed on in steps of 1,000, and its result."""
    for attempt in range(seed, seed + 20_000, 1000):
        draw = Draw(attempt, **features)
        with suppress(gm.InfeasibleError):
            return draw, gm.clear(draw.case, **draw.options)
    raise AssertionError("No case cleared.")


def assert_optimal(draw, seed):
    expected = Market(draw.case, **draw.options).value()
    if expected is None:
        with pytest.raises(gm.InfeasibleError):
            gm.clear(draw.case, **draw.options)
        return
    result = gm.clear(draw.case, **draw.options)
    assert value_of(result) == near(expected, 2e-3)
    checks.assert_prices_are_slopes(result, draw.options, seed)
    checks.assert_consistent(result, draw.options)


@seeds(range(10), 300)
def test_welfare_prices_and_tables_agree_with_a_plain_program(seed):
    assert_optimal(Draw(seed, never=["losses"]), seed)


@seeds(range(2000, 2012), 0)
def test_series_beside_each_plug_in_on_a_few_periods(seed):
    assert_optimal(short_draw(seed), seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2000))
def test_two_thousand_more_with_series_beside_each_plug_in(seed):
    assert_optimal(short_draw(seed), seed)


def short_draw(seed):
    """Each plug-in in turn, on 2 to 6 periods. Half have no other that ties periods together."""
    own = PLUG_INS[seed % len(PLUG_INS)]
    never = ["losses", *(COUPLING if seed // 35 % 2 else ())]
    return Draw(seed, always=["series", own], never=never, periods=2 + seed % 5)


@seeds([0], 30)
def test_every_feature_at_once(seed):
    always = set(FEATURES) - {"losses", "areas"}
    assert_optimal(Draw(seed, always=always, never=["losses", "areas"]), seed)


@seeds([], 20)
def test_a_day_on_a_larger_grid(seed):
    never = ["losses", "commitment", "slopes"]
    assert_optimal(Draw(seed, never=never, always=["outages"], periods=24, buses=12), seed)


@seeds([0, 1], 40)
def test_losses_are_optimal_on_their_own_tangent(seed):
    draw, result = cleared(seed, always=["losses"], never=["areas"])
    checks.assert_prices_are_slopes(result, draw.options, seed)
    checks.assert_consistent(result, draw.options)


@seeds([0, 1, 2], 60)
def test_uncoupled_periods_clear_as_each_does_alone(seed):
    never = [*COUPLING, "losses", "timed_orders"]
    draw, result = cleared(seed, never=never, always=["series", "outages"], periods=5)
    checks.assert_prices_are_slopes(result, draw.options, seed)
    sellers = {"wind", *draw.names("units")}
    if any(sellers & set(names) for names in draw.options.get("contingencies") or ()):
        assert value_of(result) == near(Market(draw.case, **draw.options).value(), 2e-3)
        return  # who picks up a lost seller depends on sizes over the whole horizon
    alone = [gm.clear(gm.load(draw.case, start=t, end=t), **draw.options) for t in draw.periods]
    assert sum(map(value_of, alone)) == near(value_of(result), 2e-3)
    prices = pd.concat([one.prices for one in alone])["price"]
    assert list(result.prices["price"]) == near(list(prices), 1e-3)


@seeds([0, 1], 30)
def test_a_derived_domain_admits_the_nodal_schedule_as_the_grid_changes(seed):
    never = ["areas", "losses", "contingencies", "penalty", "links"]
    draw, nodal = cleared(seed, never=never, always=["outages", "series"])
    options = {name: draw.options[name] for name in ("mip_gap", "block_rule")}
    result = gm.clear(draw.case, network="flow-based", margin=0, **options)
    copper = Market(draw.case, network="copper-plate").value()
    assert value_of(nodal) - 2e-3 <= value_of(result) <= copper + 2e-3
    checks.assert_consistent(result, {"network": "flow-based"})


@seeds([0], 40)
def test_pricing_rules_share_a_schedule_and_the_hull_leaves_least_regret(seed):
    draw, fixed = cleared(seed, always=["commitment"], never=["losses"])
    results = [gm.clear(draw.case, **draw.options, pricing=r) for r in ("relaxed", "convex-hull")]
    for result in results:
        assert value_of(result) == near(value_of(fixed), 2e-3)
        checks.assert_sums_follow_the_dispatch(result)
        checks.assert_accounts_add_up(result)
    if "lost_opportunity_cost" in fixed.summary:
        *others, hull = (r.summary["lost_opportunity_cost"] for r in (fixed, *results))
        assert -1e-3 <= hull <= min(others) + results[-1].summary["hull_gap"] + 1e-2


@seeds([1], 20)
def test_saved_and_streamed_results_open_as_they_were(seed, tmp_path):
    draw, result = cleared(seed, always=["timestamps", "series"])
    result.write(tmp_path / "saved")
    gm.clear(draw.case, **draw.options, stream=tmp_path / "streamed")
    for opened in (gm.open_result(tmp_path / name) for name in ("saved", "streamed")):
        assert set(opened.tables) == set(result.tables)
        for name, table in result.tables.items():
            pd.testing.assert_frame_equal(opened.tables[name], table, check_dtype=False, obj=name)
            assert "period" not in table or opened.tables[name]["period"].dtype.kind == "M", name
    assert_same(gm.clear(opened.case, **draw.options), result)


@seeds([2, 5], 48)
def test_without_drops_one_feature(seed):
    name = NAMES[seed % len(NAMES)]
    always = ["series", "outages", "ramps", "reserves", "storage", "budgets", *BINARY]
    draw, _ = cleared(seed, always=always, never=["losses"])
    try:
        result = gm.clear(draw.case, **draw.options, without=name)
    except gm.InfeasibleError:
        return
    assert value_of(result) == near(Market(result.case, **draw.options).value(), 2e-3)
    assert name not in result.tables
    checks.assert_consistent(result, draw.options)


@seeds([0, 1, 2, 3], 80)
def test_the_problem_and_its_files_give_the_welfare(seed, tmp_path):
    draw, result = cleared(seed, never=["losses"])
    expected = pytest.approx(value_of(result), rel=1e-6, abs=1e-2)
    assert optimum_of(gm.problem(draw.case, **draw.options)) == expected
    if "slopes" in draw.has:  # HiGHS's own QP solver can cycle
        return
    path = tmp_path / f"problem.{'lp' if seed % 2 else 'mps'}"
    written = gm.clear(draw.case, **draw.options, write_problem=path)
    if "problem-is-last" not in written.summary["warning_codes"]:
        assert optimum_of_file(path) == expected


@seeds([0, 1, 2, 3], 80)
def test_a_rolled_schedule_is_feasible_over_the_whole_horizon(seed):
    draw, best = cleared(seed, never=["losses", "blocks"], always=["storage"], periods=6)
    window = {"window": 1 + seed % 3, "lookahead": seed // 3 % 3}
    try:
        result = gm.clear(draw.case, **draw.options, **window)
    except gm.InfeasibleError as error:
        assert "--lookahead" in str(error)
        return
    checks.assert_consistent(result, draw.options)
    assert checks.value_at(result, draw.options) >= value_of(result) - 0.1
    assert value_of(result) <= value_of(best) + 2e-3
