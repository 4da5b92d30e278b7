"""Losses in the shift-factor form, against the angle form and against each period alone."""

from math import sqrt

import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.errors import SolverError
from gridmarket.transmission.loss_iteration import IteratedLossForm
from gridmarket.transmission.losses import LossForm
from tests.support.cases import Dice, demand, line, make, network_case, sell
from tests.support.checks import assert_same, assert_same_rows, feasible, near, output


class Nomogram(gm.Plugin):
    couples_periods = False

    def build(self, model):
        flow_mw, injection_mw = model.flow_mw(["L0", "L1"]), model.injection_mw(["2"])
        model.limit("nomogram", flow_mw[:, 0] - flow_mw[:, 1] + 0.3 * injection_mw[:, 0] <= 15)


OPTIONS = {
    "plain": {},
    "penalty": {"limit_penalty": 40},
    "secure": {"contingencies": "n-1"},
    "each": {"contingencies": "n-1", "limit_penalty": 15},
    "worst": {"contingencies": "n-1", "limit_penalty": 15, "penalty_rule": "worst"},
    "plug-in": {"plugins": [Nomogram()], "limit_penalty": 40},
}


def lossy_case(seed, *, lift=60, size=(4, 9)):
    """An untidy grid, often with a phase shifter and an outage. `lift` is added to every price."""
    case, dice = network_case(seed, periods=4, size=size), Dice(seed)
    orders, branches = case.orders, case.branches.copy()
    if dice.chance(0.4):
        own = (branches["x_pu"] > 0) & (branches.index == dice.randrange(len(branches)))
        branches["shift_min_deg"] = pd.Series(-2.0, branches.index).where(own)
        branches["shift_max_deg"] = pd.Series(2.0, branches.index).where(own)
        branches.loc[own, "shift_deg"] = 0.0
        case = case.replace(branch_model="matpower")
    if dice.chance(0.3):
        case = case.replace(
            outages={"name": [branches["branch"].iloc[-1]], "start": [2], "end": [3]}
        )
    lifted = orders.assign(price=orders["price"] + lift, price_end=orders["price_end"] + lift)
    return case.replace(orders=lifted, branches=branches)


@pytest.fixture
def angle_forms(monkeypatch):
    """Grows whenever the angle form takes a step."""
    steps, attach = [], LossForm.attach
    monkeypatch.setattr(LossForm, "attach", lambda *given: steps.append(1) or attach(*given))
    return steps


def alone(case, **options):
    parts = [gm.clear(case.with_periods([period]), **options) for period in case.periods]
    return {name: pd.concat(p.tables[name] for p in parts) for name in ("prices", "dispatch")}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", OPTIONS)
def test_the_optimum_is_that_of_the_angle_form(name, seed, angle_forms):
    options = OPTIONS[name] | {"losses": True}
    case, result = feasible(lossy_case, 2 * list(OPTIONS).index(name) + seed, options=options)
    angle_forms.clear()
    assert_same(result, gm.clear(case, **options))
    assert not angle_forms
    assert_same(result, gm.clear(case, form="angle", **options))
    assert angle_forms


@pytest.mark.parametrize("seed", [108, 119, 127, 133, 137])
def test_at_negative_prices_a_period_does_not_depend_on_the_one_before(seed):
    options = list(OPTIONS.values())[seed // 2 % len(OPTIONS)] | {"losses": True}
    case = lossy_case(seed, lift=-20)
    result = gm.clear(case, **options)
    assert result.summary["min_price"] < 0
    for name, table in alone(case, **options).items():
        assert_same_rows(result.tables[name], table)


def test_free_power_goes_the_way_of_least_losses():
    """The nearer farm's line has a third of the resistance, so it carries three times as much."""
    branches = [line("near", "town", r_pu=0.01), line("far", "town", r_pu=0.03)]
    orders = [sell("N", 200, 0, "near"), sell("F", 200, 0, "far")]
    case = make(orders=orders, branches=branches, loads=demand(40, 120, 80, bus="town"))
    result = gm.clear(case, losses=True)
    assert list(result.prices["price"]) == near([0] * 9)
    shares = [n / f for n, f in zip(output(result, "N"), output(result, "F"), strict=True)]
    assert shares == pytest.approx([3] * 3, rel=0.02)


def test_ties_share_across_a_branch_with_no_resistance_and_no_other():
    branches = [line("a", "b", r_pu=0), line("b", "c", r_pu=0.02), line("d", "c", r_pu=0.02)]
    orders = [sell("A", 100, 20, "a"), sell("B", 300, 20, "b"), sell("D", 100, 20, "d")]
    result = gm.clear(
        make(orders=orders, branches=branches, loads=demand(80, bus="c")), losses=True
    )
    (a,), (b,), (d,) = (output(result, name) for name in "ABD")
    assert (b, a + b) == near((3 * a, d))


def test_the_angle_form_takes_over_for_the_one_period_that_fails(monkeypatch, angle_forms):
    options = OPTIONS["each"] | {"losses": True}
    case, expected = feasible(
        lambda seed: lossy_case(seed).replace(outages=None), 0, options=options
    )
    iterate, calls = IteratedLossForm.iterate, []

    def fails_once(*given):
        calls.append(len(angle_forms))
        if len(calls) == 3:
            raise SolverError("The losses did not settle.")
        return iterate(*given)

    angle_forms.clear()
    monkeypatch.setattr(IteratedLossForm, "iterate", fails_once)
    assert_same(expected, gm.clear(case, **options))
    assert calls[3] == len(angle_forms) > 0


def test_a_charge_on_an_injection_spares_the_losses_at_its_bus():
    """The export limit holds A at 50 MW, so losses at its bus cost what B's power does there."""

    class Export(gm.Plugin):
        def build(self, model):
            model.limit("export", model.injection_mw(["a"])[:, 0] <= 50)

    orders = [sell("A", 200, 10, "a"), sell("B", 200, 30, "b")]
    case = make(orders=orders, branches=[line("a", "b", r_pu=0.05)], loads=demand(100, bus="b"))
    result, k = gm.clear(case, losses=True, plugins=[Export()]), 0.05 / 100
    flow_mw = (sqrt(1 + 2 * k * 50) - 1) / k
    worth = 30 * (1 - k * flow_mw) / (1 + k * flow_mw)
    assert result.summary["congestion_rent"] == near(50 * (worth - 10))
    assert result.summary["loss_surplus"] == near(k * flow_mw**2 * (worth + 30) / 2)


@pytest.mark.parametrize("form", ["auto", "angle"])
def test_a_heavy_period_does_not_make_the_next_infeasible(form):
    """The tangent at 100 MW gives negative losses at 10 MW, where G can go no lower."""
    orders, k = [sell("G", 200, 20, "a", min_mw=10)], 0.05 / 100
    case = make(orders=orders, branches=[line("a", "b", r_pu=0.05)], loads=demand(100, 10, bus="b"))
    flows_mw = [(1 - sqrt(1 - 2 * k * mw)) / k for mw in (100, 10)]
    expected = [flow_mw + k * flow_mw**2 / 2 for flow_mw in flows_mw]
    assert output(gm.clear(case, losses=True, form=form), "G") == near(expected)
