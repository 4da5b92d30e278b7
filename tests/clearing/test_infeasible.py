"""An infeasible case names the buses, the MW and the limits."""

import pytest

import gridmarket as gm
from tests.support import oracle
from tests.support.cases import demand, line, make, network_case, sell
from tests.support.checks import near


def failure(case, **options):
    with pytest.raises(gm.InfeasibleError) as caught:
        gm.clear(case, **options)
    error = caught.value
    places = [(e["period"], e["bus"], e["kind"], round(e["mw"], 6)) for e in error.imbalances]
    return str(error), places, [limit["name"] for limit in error.limits]


@pytest.mark.parametrize("seed", range(15))
def test_removing_the_named_imbalances_makes_the_case_feasible(seed):
    cases = (network_case(seed + 1000 * k, angles=False) for k in range(200))
    case = next(case for case in cases if oracle.welfare(case) is None)
    with pytest.raises(gm.InfeasibleError) as caught:
        gm.clear(case)
    error = caught.value
    relief = {
        (1, e["bus"]): e["mw"] * (-1 if e["kind"] == "short" else 1) for e in error.imbalances
    }
    assert error.imbalances or error.limits
    assert all(f"bus {bus} by" in str(error) for _, bus in list(relief)[:6])
    # Where shifters alone overload a line, no change of demand need help.
    if not case.branches["shift_deg"].any():
        assert oracle.welfare(case, more_mw=relief) is not None


def test_a_line_that_starves_a_bus():
    case = make(
        orders=[sell("G", 200, 10, "a")],
        branches=[line("a", "b", 0.1, 60)],
        loads=demand(50, 75, bus="b"),
    )
    message, places, limits = failure(case)
    assert (places, limits) == ([(2, "b", "short", 15)], ["a-b"])
    assert "bus b by 15 MW in period 2" in message
    assert "a-b (60 MW)" in message


def test_too_little_supply_blames_no_line():
    message, places, limits = failure(make(orders=[sell("G", 40, 10)], loads=demand(50)))
    assert (places, limits) == ([(1, "hub", "short", 10)], [])
    assert "voll" in message


def test_a_minimum_that_cannot_be_absorbed():
    case = make(orders=[sell("G", 90, 10, min_mw=70)], loads=demand(50))
    message, places, _ = failure(case)
    assert places == [(1, "hub", "surplus", 20)]
    assert "voll" not in message


def test_a_link_is_named_under_zonal():
    link = {"link": "tie", "from_bus": "a", "to_bus": "b", "min_mw": 0, "max_mw": 30}
    case = make(orders=[sell("G", 200, 10, "a")], links=[link], loads=demand(50, bus="b"))
    assert failure(case, network="zonal")[1:] == ([(1, "b", "short", 20)], ["tie"])


def test_a_ramp_is_named_with_its_unit():
    unit = {"participant": "slow", "ramp_up_mw_per_h": 10, "initial_mw": 20}
    message, places, limits = failure(
        make(orders=[sell("slow", 200, 10)], units=[unit], loads=demand(30, 55))
    )
    assert (places, limits) == ([(2, "hub", "short", 15)], ["ramp up"])
    assert "slow" in message


def test_demand_below_every_units_minimum():
    unit = {"participant": "G", "committable": True, "min_mw": 50}
    message, places, _ = failure(make(orders=[sell("G", 100, 10)], units=[unit], loads=demand(10)))
    assert places == [(1, "hub", "short", 10)]
    assert "minimum output" in message or "G" in message.split("\n", 1)[1]


def test_missing_reserve_is_named():
    units = [{"participant": "G", "reserve_mw": 50}]
    case = make(
        orders=[sell("G", 100, 10)],
        units=units,
        loads=demand(90),
        reserves=[{"requirement_mw": 25}],
    )
    with pytest.raises(gm.InfeasibleError, match="reserve requirement") as caught:
        gm.clear(case)
    assert sum(limit["missed_by"] for limit in caught.value.limits) == near(15)


def test_a_shifter_that_overloads_its_loop_names_a_line():
    branches = [line("a", "b", 0.1, 10, branch="plain"), line("a", "b", 0.1, 10, shift_deg=10)]
    case = make(orders=[sell("G", 100, 10, "a")], branches=branches, loads=demand(5, bus="b"))
    assert {"plain", "a-b"} & set(failure(case)[2])


def test_an_unreachable_final_level_names_the_store():
    store = {"participant": "store", "bus": "hub", "power_mw": 5, "energy_mwh": 50, "final_mwh": 40}
    with pytest.raises((gm.InfeasibleError, gm.InputError), match="store"):
        gm.clear(make(orders=[sell("G", 100, 10)], storage=[store], loads=demand(5, 5)))


def test_a_horizon_does_not_pass_off_one_short_period_as_all():
    message, places, _ = failure(
        make(orders=[sell("G", 200, 10)], loads=demand(100, 260, 210, 300))
    )
    assert {place[0] for place in places} == {2, 3, 4} or "other periods" in message.lower()


def _during(name, **more):
    return [{"name": name, "start": 2, "end": 2, **more}]


def _fixed(*states):
    unit = {"participant": "G", "committable": True, "min_mw": 30}
    return {"units": [unit], "series": {"units-on": {"period": [1, 2], "G": states}}}


_STORE = {"participant": "S", "bus": "b", "power_mw": 5, "energy_mwh": 90}
_BUDGET = {"participant": "G", "start": 1, "end": 2}
_LOWER = {"product": "lower", "direction": "down", "requirement_mw": 30}


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"outages": _during("a-b")}, "a-b out in period 2"),
        ({"outages": _during("G", share=0.25)}, "G at 25% in period 2"),
        (_fixed(0, None), "G off in period 1"),
        (_fixed(1, None), "G on in period 1"),
        ({"energy_limits": [_BUDGET | {"max_mwh": 50}]}, r"energy.* \(G"),
        ({"energy_limits": [_BUDGET | {"min_mwh": 150}]}, r"energy.* \(G"),
        (
            {
                "reserves": [_LOWER],
                "reserve_offers": [{"participant": "G", "product": "lower", "quantity_mw": 50}],
            },
            r"reserve.* \(G",
        ),
        ({"storage": [_STORE | {"final_mwh": 80}]}, r"final level.* \(S"),
        ({"storage": [_STORE | {"min_mwh": 60}]}, r"storage level \(S"),
        ({"co2_limit_t": 10}, "CO2 limit"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"losses": True, "form": "angle"}, {"window": 1}])
def test_the_feature_of_a_year_that_is_responsible_is_named(parts, words, options):
    parts = {"units": [{"participant": "G"}]} | parts
    case = make(
        orders=[sell("G", 100, 10, "a", heat_rate=1)],
        branches=[line("a", "b", 0.1, 100, r_pu=0.01)],
        loads=demand(20, 60, bus="b"),
        fuels=[{"fuel": "gas", "price": 1, "co2_t": 1}],
        **parts | {"units": [parts["units"][0] | {"fuel": "gas"}]},
    )
    with pytest.raises(gm.InfeasibleError, match=words):
        gm.clear(case, **options)
