"""A user's own plug-in, and what is said about a bad one."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from tests.support.cases import demand, make, sell
from tests.support.checks import assert_accounts_add_up, near, output


class EmissionCap(gm.Plugin):
    def __init__(self, tonnes_per_mwh, cap_t):
        self.rates, self.cap_t = tonnes_per_mwh, cap_t

    def build(self, model):
        rates = np.array(list(self.rates.values()))
        self.emitted_t = cp.sum(model.output_mw(list(self.rates)) @ rates) * model.period_hours
        model.limit("emission cap", self.emitted_t <= self.cap_t)

    def report(self, solved):
        row = {"emitted_t": solved.value(self.emitted_t), "price": solved.dual("emission cap")}
        return {"emissions": pd.DataFrame([{key: float(value) for key, value in row.items()}])}


def plugin(build=lambda model: None, **methods):
    members = {name: staticmethod(method) for name, method in {"build": build, **methods}.items()}
    return type("Mine", (gm.Plugin,), members)()


def coal_and_gas(hours=1):
    return make(
        orders=[sell("coal", 200, 20), sell("gas", 200, 50)],
        loads=demand(100, 60),
        period_hours=hours,
    )


@pytest.mark.parametrize("hours", [1, 0.25])
def test_an_emission_cap_by_hand(hours):
    result = gm.clear(
        coal_and_gas(hours), plugins=[EmissionCap({"coal": 1, "gas": 0.4}, 100 * hours)]
    )
    assert sum(output(result, "coal")) == near(60)
    assert result.emissions.iloc[0].to_dict() == near({"emitted_t": 100 * hours, "price": 50})
    assert list(result.prices["price"]) == near([70, 70])
    assert_accounts_add_up(result)


@pytest.mark.parametrize("network", ["nodal", "copper-plate"])
def test_the_caps_shadow_price_is_a_difference_of_welfare(network):
    rates = {"Brighton": 1.0, "Solitude": 0.5, "Alta": 0.6, "ParkCity": 0.6, "Sundance": 0.3}
    tight, loose = (
        gm.clear("pjm_five_bus", network=network, plugins=EmissionCap(rates, cap_t))
        for cap_t in (700, 700.1)
    )
    gain = (loose.summary["welfare"] - tight.summary["welfare"]) / 0.1
    assert gain > 1
    assert tight.emissions["price"][0] == near(gain, 1e-3)


@pytest.mark.parametrize("pricing", ["fixed", "relaxed", "convex-hull"])
def test_a_cap_works_beside_commitment(pricing):
    units = {"participant": ["coal"], "committable": [True], "min_mw": [50], "startup_cost": [100]}
    cap = EmissionCap({"coal": 1, "gas": 0.4}, 100)
    result = gm.clear(coal_and_gas().replace(units=units), plugins=[cap], pricing=pricing)
    assert result.summary["cost"] == near(60 * 20 + 100 * 50 + 100)
    assert_accounts_add_up(result)


def test_a_plug_in_can_join_the_market_with_a_quadratic_cost():
    def build(model):
        position = model.join(["shed"], ["hub"], ["sell"])
        mw = model.variable("shed_mw", position, upper=50)
        model.trade(position, mw)
        model.add_cost(cp.sum_squares(mw) * model.period_hours)

    result = gm.clear(coal_and_gas(0.5), plugins=[plugin(build, warnings=lambda _: ["Mind me."])])
    assert output(result, "shed") == near([10, 10])
    assert result.summary["cost"] == near((140 * 20 + 200) * 0.5)
    assert "Mind me." in result.warnings
    assert_accounts_add_up(result)


def coal(model):
    return model.output_mw(["coal"])


@pytest.mark.parametrize(
    ("build", "cost"),
    [
        (lambda m: m.add_cost(40 * cp.pos(coal(m) - 80)), 140 * 20 + 20 * 50),
        (lambda m: m.constrain("band", cp.abs(coal(m) - 70) <= 10), 140 * 20 + 20 * 50),
        (lambda m: m.add_cost(5 * coal(m) + 7), 160 * 25 + 14),
        (
            lambda m: m.constrain("own", coal(m) == 30 + cp.Variable((2, 1), bounds=[0, 5])),
            70 * 20 + 90 * 50,
        ),
    ],
    ids=["pos", "abs", "constant", "variable"],
)
def test_ordinary_cvxpy_is_understood(build, cost):
    result = gm.clear(coal_and_gas(), plugins=[plugin(build)])
    assert result.summary["cost"] == near(cost)
    assert_accounts_add_up(result)


BAD = {
    "unknown participant": (plugin(lambda m: m.output_mw(["cole"])), "Mine.*Did you mean 'coal'"),
    "concave cost": (plugin(lambda m: m.add_cost(-cp.square(coal(m)))), "Mine.*not convex"),
    "concave limit": (plugin(lambda m: m.limit("x", cp.square(coal(m)) >= 1)), "Mine.*'x'"),
    "no constraint": (plugin(lambda m: m.constrain("x", True)), "Mine.*'x'"),
    "cone": (plugin(lambda m: m.limit("x", cp.norm(coal(m)) <= 50)), "Mine"),
    "exponential cost": (plugin(lambda m: m.add_cost(cp.exp(coal(m) / 99))), "Mine"),
    "name used twice": (plugin(lambda m: [m.limit("x", coal(m) <= 1) for _ in "ab"]), "Mine.*'x'"),
    "not a number": (plugin(lambda m: m.limit("x", coal(m) <= np.nan)), "Mine"),
    "unknown bus": (plugin(lambda m: m.join(["x"], ["nowhere"], ["sell"])), "Mine.*bus"),
    "unknown dual": (plugin(report=lambda solved: solved.dual("cap")), "'cap'"),
    "unknown variable": (plugin(report=lambda solved: solved.value("x")), "'x'"),
    "table name taken": (plugin(report=lambda _: {"prices": pd.DataFrame()}), "prices"),
    "report of no table": (plugin(report=lambda _: {"total": 5.0}), "Mine"),
    "no build": (gm.Plugin(), "build"),
    "class for an instance": (EmissionCap, "instances"),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_plug_in_is_named(fault):
    bad, words = BAD[fault]
    with pytest.raises(gm.InputError, match=words):
        gm.clear(coal_and_gas(), plugins=[bad])


def test_an_impossible_cap_is_named():
    with pytest.raises(gm.InfeasibleError, match="emission cap"):
        gm.clear(coal_and_gas(), plugins=[EmissionCap({"coal": 1, "gas": 0.4}, 10)])
