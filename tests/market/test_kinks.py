"""`abs`, `pos` and their like in a plug-in, around sums of quantities that have no bounds."""

import cvxpy as cp
import numpy as np
import pytest

import gridmarket as gm
from tests.market.test_user_plugins import plugin
from tests.support.cases import demand, line, make, sell
from tests.support.checks import near, optimum_of

SIZES = {
    "abs": cp.abs,
    "pos": cp.pos,
    "neg": lambda mw: cp.neg(-mw),
    "maximum": lambda mw: cp.maximum(mw, 10),
    "minimum": lambda mw: -cp.minimum(-mw, -10),
    "max": cp.max,
    "norm1": cp.norm1,
    "norm_inf": cp.norm_inf,
    "sum_largest": lambda mw: cp.sum_largest(mw, 1),
}


def half_of_export_mw(model):
    return 0.5 * (model.flow_mw(["a-b", "a-c"]) @ np.ones(2))


def triangle():
    return make(
        branches=[line(*ends) for ends in ("ab", "bc", "ac")],
        orders=[sell("cheap", 500, 10, "a"), sell("dear", 500, 30, "b")],
        loads=demand(300, bus="c"),
    )


@pytest.mark.parametrize("size", SIZES)
def test_a_limit_lets_through_what_it_states(size):
    corridor = plugin(lambda m: m.limit("corridor", SIZES[size](half_of_export_mw(m)) <= 100))
    result = gm.clear(triangle(), plugins=[corridor])
    assert result.summary["cost"] == near(200 * 10 + 100 * 30)
    assert list(result.limit_prices["shadow_price"]) == near([2 * (30 - 10)])
    assert optimum_of(gm.problem(triangle(), plugins=[corridor])) == near(-5000, 1e-3)


@pytest.mark.parametrize(
    ("shape", "cheap_mw", "toll"), [(cp.sum, 200, 0), (cp.sum_squares, 200.8, 8)]
)
def test_a_cost_on_the_excess(shape, cheap_mw, toll):
    """A MW of excess saves 40. It costs 50, or 50 × its square, whose slope is 40 at 0.4 MW."""
    excess = plugin(lambda m: m.add_cost(50 * shape(cp.pos(half_of_export_mw(m) - 100))))
    cost = gm.clear(triangle(), plugins=[excess]).summary["cost"]
    assert cost == near(cheap_mw * 10 + (300 - cheap_mw) * 30 + toll)
