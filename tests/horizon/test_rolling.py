"""Short windows, steered by the coarse pass, come near the optimum of the whole horizon."""

from math import pi, sin

import pytest

import gridmarket as gm
from gridmarket.horizon import coarse
from tests.support.cases import demand, make, sell
from tests.support.year.checks import assert_consistent, value_at, value_of

HOURS = range(24)
STORE = {"participant": "dam", "bus": "hub", "power_mw": 30, "energy_mwh": 400}
GROUPS = {"period": [k + 1 for k in HOURS], "group": ["xy"[k // 12] for k in HOURS]}
GROUPS["weight"] = [3] * 12 + [7] * 12
FEATURES = {
    "reservoir": {"storage": [STORE | {"initial_mwh": 150, "charge_mw": 0, "inflow_mw": 3}]},
    "cyclic": {"storage": [STORE | {"cyclic": True, "standing_loss_per_h": 0.002}]},
    "groups": {"storage": [STORE | {"cyclic": True}], "periods": GROUPS},
    "budget": {"energy_limits": [{"participant": "coal", "start": 1, "end": 24, "max_mwh": 500}]},
    "co2": {"co2_limit_t": 2500, "periods": GROUPS},
}


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("feature", FEATURES)
def test_windows_keep_energy_for_the_dear_hours(feature, averaged, monkeypatch):
    """Demand climbs over the day, so a window that sees no further would spend too early."""
    plain = {
        "orders": [sell("coal", 40, 10, heat_rate=1), sell("gas", 400, 20, price_slope=0.5)],
        "loads": demand(*(70 + 6 * k + 15 * sin(k * pi / 4) for k in HOURS)),
        "units": [{"participant": "coal", "fuel": "coal"}],
        "fuels": [{"fuel": "coal", "price": 0, "co2_t": 1}],
    }
    case = make(**plain, **FEATURES[feature])
    if averaged:
        monkeypatch.setattr(coarse, "_MOST_STEPS", 30)
    best, rolled = gm.clear(case), gm.clear(case, window=4)
    assert "coarse-targets" in rolled.summary["warning_codes"]
    assert_consistent(rolled, {"network": "copper-plate"})
    assert value_at(rolled, {}) == pytest.approx(value_of(rolled), rel=1e-5)
    assert value_of(rolled) == pytest.approx(value_of(best), rel=0.005)


def test_a_window_leaves_the_co2_that_a_unit_which_must_run_needs_later():
    """For its reserve, the first period would like to burn all of it."""
    case = make(
        orders=[sell("coal", 100, 10, heat_rate=1), sell("gas", 200, 12)],
        loads=demand(100, 100),
        units=[{"participant": "coal", "fuel": "coal", "min_mw": 30}],
        fuels=[{"fuel": "coal", "price": 0, "co2_t": 1}],
        reserves=[
            {
                "product": "lower",
                "direction": "down",
                "requirement_mw": 70,
                "period": 1,
                "shortage_price": 500,
            }
        ],
        reserve_offers=[{"participant": "coal", "product": "lower", "quantity_mw": 70}],
        co2_limit_t=100,
    )
    assert list(gm.clear(case, window=1).co2_limit["co2_t"]) == pytest.approx([70, 30])
