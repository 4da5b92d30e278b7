"""A market that misses by less than a solver's tolerance clears, or is called infeasible."""

import pytest

import gridmarket as gm
from tests.support.cases import block, demand, line, make, sell
from tests.support.checks import near
from tests.support.year.cases import Draw

ON_OFF = {"committable": True, "min_mw": 10, "startup_cost": 5}


def tight(hair_mw, **offer):
    """By name: the parts of a case that lacks this much, and its options."""
    seller, far = [sell("g", 100, 10, **offer)], [sell("g", 300, 10, "a", **offer)]
    own = {"orders": seller, "loads": demand(50, 100 + hair_mw)}
    wired = {"orders": far, "loads": demand(50, 100 + hair_mw, bus="b")}
    wired["branches"] = [line("a", "b", 0.1, 100)]
    reserve = {"reserves": [{"requirement_mw": 20 + hair_mw}], "loads": demand(50, 80)}
    reserve["units"] = [{"participant": "g", "reserve_mw": 50}]
    ramp = {"units": [{"participant": "g", "ramp_up_mw_per_h": 50}], "orders": far}
    committed = own | {"units": [{"participant": "g", **ON_OFF}]}
    return {
        "sorting": (own, {"network": "copper-plate"}),
        "line": (wired, {}),
        "angle form": (wired, {"form": "angle"}),
        "island": (own | {"loads": demand(50, 60) + demand(0, hair_mw, bus="isle")}, {}),
        "reserve": (own | reserve, {}),
        "rolling": (ramp | {"loads": demand(50, 100 + hair_mw, bus="a")}, {"window": 1}),
        "commitment": (committed, {"pricing": "convex-hull"}),
        "interior point": (own, {"solver": "CLARABEL"}),
    }


@pytest.mark.parametrize("offer", [{}, {"price_slope": 0.1}], ids=["flat", "sloped"])
@pytest.mark.parametrize(
    "hair_mw", [5e-7, *(pytest.param(mw, marks=pytest.mark.slow) for mw in (5e-8, 2e-6, 2e-5))]
)
@pytest.mark.parametrize("name", tight(0))
def test_it_clears_as_if_it_just_fitted_or_the_hair_is_named(name, hair_mw, offer):
    parts, options = tight(hair_mw, **offer)[name]
    try:
        cost = gm.clear(make(**parts), **options).summary["cost"]
    except gm.InfeasibleError as error:
        found = error.imbalances + error.limits
        missed_mw = sum(entry.get("mw", 0) + entry.get("missed_by", 0) for entry in found)
        assert missed_mw == pytest.approx(hair_mw, rel=0.01)
    else:
        fitting = make(**tight(0, **offer)[name][0])
        assert cost == near(gm.clear(fitting, **options).summary["cost"], 1e-2)


@pytest.mark.parametrize("hair_mw", [2e-5, 4e-5])
def test_a_unit_starts_for_a_hair(hair_mw):
    case = make(
        orders=[sell("g", 100, 10), sell("b", 50, 30), sell("c", 50, 31)],
        units=[{"participant": name, **ON_OFF} for name in "gbc"],
        loads=demand(50, 100 + hair_mw),
    )
    summary = gm.clear(case).summary
    assert summary["cost"] == near(140 * 10 + 10 * 30 + 2 * 5, 1e-2)
    assert summary["status"] == "optimal"


def test_no_block_is_accepted_by_a_hair():
    case = make(
        orders=[sell("g", 100, 10)],
        blocks=[block("k", "sell", 10, 50, 2)],
        loads=demand(50, 100 + 5e-7),
    )
    assert round(gm.clear(case, block_rule="welfare").summary["cost"]) in (1500, 1900)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "features", "options"),
    [(1, [], {}), (12, ["slopes", "storage"], {"window": 1})],
)
def test_bisecting_for_the_most_demand_meets_no_fault(seed, features, options):
    """It ends among markets that fit, or miss, by ever less."""
    never = ["voll", "penalty", "commitment", "blocks", "links", "areas"]
    draw, fits, misses = Draw(seed, always=features, never=never, periods=3), 1, 30
    for _ in range(35):
        scale = (fits + misses) / 2
        try:
            gm.clear(draw.case.with_load_scale(scale), **draw.options, **options)
            fits = scale
        except gm.InfeasibleError:
            misses = scale
    assert 1 < fits < misses < 30
