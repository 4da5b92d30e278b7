"""A plug-in's limits on flows and injections reach prices and rent, and weights reach its costs."""

import cvxpy as cp
import numpy as np
import pytest

import gridmarket as gm
from tests.support.cases import demand, make, sell
from tests.support.checks import assert_accounts_add_up, near, optimum_of
from tests.support.year import checks
from tests.support.year.cases import Draw
from tests.support.year.market import Market

ODD = ["losses", "areas", "penalty", "interfaces", "links", "budgets", "storage", "co2_limit"]


class Cut(gm.Plugin):
    """−25 ≤ flow on L0 − flow on L1 ≤ 25, which an interface can state too."""

    couples_periods = False

    def build(self, model):
        flow_mw = model.flow_mw(["L1", "L0"])
        model.limit("forward", flow_mw[:, 1] - flow_mw[:, 0] <= 25)
        model.limit("back", flow_mw[:, 1] - flow_mw[:, 0] >= -25)


def quick(*seeds):
    slow = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(40) if seed not in seeds)
    return pytest.mark.parametrize("seed", [*seeds, *slow])


@quick(0, 1, 2, 3)
def test_a_limit_on_flows_is_an_interface(seed):
    always = [[], ["contingencies"], ["commitment"], ["outages", "calendar", "shifters"]][seed % 4]
    draw = Draw(seed, never=ODD, always=always)
    cut = {"interface": "cut", "branch": ["L0", "L1"], "weight": [1, -1]}
    stated = draw.case.replace(interfaces=cut | {"min_mw": -25, "max_mw": 25})
    expected, options = Market(stated, **draw.options).value(), draw.options | {"plugins": [Cut()]}
    if expected is None:
        with pytest.raises(gm.InfeasibleError):
            gm.clear(draw.case, **options)
        return
    result = gm.clear(draw.case, **options)
    assert checks.value_of(result) == near(expected, 2e-3)
    checks.assert_prices_are_slopes(
        gm.Result("clear", result.summary, result.tables, stated), draw.options, seed
    )
    checks.assert_money_adds_up(result, draw.options)
    assert optimum_of(gm.problem(draw.case, **options)) == pytest.approx(expected, rel=1e-6)


class Connection(gm.Plugin):
    """A bus may inject or draw 15 MW at most."""

    couples_periods = False

    def build(self, model):
        model.limit("connection", cp.abs(model.injection_mw(["n0"])) <= 15)


class Capped(Market):
    def _add_requirements(self, t):
        super()._add_requirements(t)
        mw = self.demand_mw["n0", t]
        self.program.row(self.injection["n0", t], mw - 15, mw + 15)


@quick(0, 1, 4, 5)
def test_a_limit_on_an_injection_sets_that_buss_price_on_every_network(seed):
    draw = Draw(seed, never=set(ODD) - {"areas"}, always=["areas"] * (seed % 4 > 0))
    if draw.options["network"] == "zonal":  # the links of derived borders would end at the bus
        draw.options |= {"margin": 1}
    expected = Capped(draw.case, **draw.options).value()
    options = draw.options | {"plugins": [Connection()]}
    if expected is None:
        with pytest.raises(gm.InfeasibleError):
            gm.clear(draw.case, **options)
        return
    result = gm.clear(draw.case, **options)
    assert checks.value_of(result) == near(expected, 2e-3)
    checks.assert_prices_are_slopes(result, draw.options, seed, Capped)
    checks.assert_money_adds_up(result, draw.options)


class Levy(gm.Plugin):
    """Written before periods had weights: 45 for each MWh of A."""

    def build(self, model):
        model.add_cost(45 * cp.sum(model.output_mw(["A"])) * model.period_hours)


def levied(weight):
    orders, periods = [sell("A", 50, 10), sell("B", 50, 30)], {"period": [1, 2], "weight": weight}
    return make(orders=orders, loads=demand(40, 80), periods=periods, period_hours=2)


def test_a_plug_in_that_knows_no_weights_is_right_where_they_are_equal():
    result = gm.clear(levied(7), plugins=[Levy()])
    assert result.summary["cost"] == near(14 * (90 * 30 + 30 * 55))
    assert np.array(result.prices["price"]) == near([30, 55])
    assert_accounts_add_up(result)


def test_and_is_refused_by_name_where_they_differ():
    with pytest.raises(gm.InputError, match=r"Levy.*weight"):
        gm.clear(levied([1, 7]), plugins=[Levy()])
