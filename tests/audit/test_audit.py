"""The audit can fail: each outcome is spoilt between the solver and the accounts."""

import numpy as np
import pytest

import gridmarket as gm
from gridmarket.transmission.nodal import Nodal
from gridmarket.transmission.security import Secure
from tests.support.cases import block, buy, demand, line, make, sell
from tests.support.spoiling import added, assert_caught, in_table


@pytest.mark.parametrize(
    ("case", "network", "name", "amount", "words"),
    [
        ("three_bus", "nodal", "prices", 0.01, "in the money"),
        ("three_bus", "nodal", "prices", -0.01, "out of the money"),
        ("three_bus", "nodal", "prices", np.nan, "audit"),
        ("pjm_five_bus", "nodal", "prices", [0, 0.01, 0, 0, 0], "price"),
        ("pjm_five_bus", "copper-plate", "prices", [0, 0.01, 0, 0, 0], "bus 2"),
        ("flow_based", "flow-based", "prices", [0, 0, 0.01], "price"),
        ("three_bus", "nodal", "quantity_mw", 0.01, "differs from its steps"),
        ("three_bus", "nodal", "accepted_mw", 0.01, "out of bounds"),
        ("three_bus", "nodal", "values", [0.01, 0, 0], "out of balance"),
        ("three_bus", "nodal", "values", [0.01, -0.01, 0.01], "angles|to spare"),
        ("flow_based", "flow-based", "values", 0.01, "flow on"),
        ("two_area", "zonal", "link_mw", 0.01, "link tie"),
        ("three_bus", "nodal", "shadow_prices", 0.01, "price"),
        ("flow_based", "flow-based", "shadow_prices", 0.01, "price"),
    ],
)
def test_a_wrong_figure_is_caught(spoil, case, network, name, amount, words):
    assert_caught(spoil, added(name, np.array(amount)), case, words, network=network)


def test_a_balanced_dispatch_out_of_merit_is_caught(spoil):
    case, swap = (
        make(orders=[sell("A", 50, 10), sell("B", 50, 20)], loads=demand(60)),
        np.array([-1, 1]),
    )

    def change(outcome):
        return added("accepted_mw", swap)(added("quantity_mw", swap)(outcome))

    assert_caught(spoil, change, case, "A is rejected in the money")


@pytest.mark.parametrize(
    ("options", "words"), [({}, "overloaded"), ({"contingencies": "n-1"}, "after the outage")]
)
def test_a_limit_that_the_model_loosens_is_caught(monkeypatch, options, words):
    limit_mw = 70 if options else 40
    branches = [line("a", "b", 0.1, limit_mw, branch=name) for name in ("one", "two")]
    orders = [sell("cheap", 200, 10, "a"), sell("dear", 200, 50, "b")]
    case = make(branches=branches, orders=orders, loads=demand(100, bus="b"))
    model = Secure if options else Nodal
    honest = model.bounds
    monkeypatch.setattr(model, "bounds", lambda *given: tuple(1.01 * mw for mw in honest(*given)))
    with pytest.raises(gm.AuditError, match=words):
        gm.clear(case, **options)


def unit_case(**rules):
    """G runs at 60, 0 and 60 MW unless a rule forbids it."""
    unit = {"participant": "G", "committable": True, "min_mw": 20, "no_load_cost_per_h": 50}
    unit["shutdown_cost"] = 1  # which makes the three periods one problem
    orders = [sell("G", 100, 10), sell("peak", 100, 90), buy("sink", 100, 0)]
    return make(orders=orders, units=[unit | rules], loads=demand(60, 0, 60))


@pytest.mark.parametrize(
    ("on", "words"), [([False, False, True], "runs while off"), ([True] * 3, "below its minimum")]
)
def test_a_wrong_unit_schedule_is_caught(spoil, on, words):
    assert_caught(spoil, in_table("commitment", on=on), unit_case(), words)


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"min_up_h": 2}, "switches after only 1 h"),
        ({"min_down_h": 2}, "switches after only 1 h"),
        ({"must_run": True}, "must run"),
        ({"startup_limit_mw": 30}, "starts too high"),
        ({"shutdown_limit_mw": 30}, "stops from too high"),
        ({"initial_mw": 20, "ramp_up_mw_per_h": 30, "startup_limit_mw": 60}, "ramps up too fast"),
        (
            {"initial_mw": 100, "ramp_down_mw_per_h": 30, "shutdown_limit_mw": 60},
            "ramps down too fast",
        ),
        ({"startup_cost": 5}, "fixed costs"),
    ],
)
def test_a_unit_rule_that_the_model_forgets_is_caught(spoil, rules, words):
    kept = []
    spoil(lambda outcome: kept.append(outcome) or outcome)
    gm.clear(unit_case())
    spoil(lambda _: kept[0])
    with pytest.raises(gm.AuditError, match=words):
        gm.clear(unit_case(**rules))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"level_mwh": [5, 0]}, "loses track"),
        ({"level_mwh": [5, 0], "charge_mw": [5, 0], "discharge_mw": [0, 5]}, "store"),
    ],
)
def test_a_wrong_storage_schedule_is_caught(spoil, columns, words):
    store = {"participant": "store", "bus": "hub", "power_mw": 10, "energy_mwh": 10}
    case = make(
        orders=[sell("A", 50, 10), sell("B", 50, 30)], loads=demand(20, 80), storage=[store]
    )
    assert_caught(spoil, in_table("storage", **columns), case, words)


def test_missing_reserve_is_caught(spoil):
    case = unit_case(reserve_mw=30).replace(reserves={"requirement_mw": [10]})
    assert_caught(spoil, in_table("reserves", reserve_mw=5.0), case, "falls short")


def block_book():
    """The best schedule takes both blocks, and `loser` then loses money."""
    blocks = [block("loser", "sell", 60, 30, 1), block("small", "sell", 1, 5, 1)]
    return make(orders=[sell("A", 50, 10), sell("B", 100, 90), buy("D", 100, 100)], blocks=blocks)


def test_a_wrong_block_decision_is_caught(spoil):
    change = in_table("blocks", ratio=[0.5, 1])
    assert_caught(spoil, change, block_book(), "loser differs from", block_rule="welfare")


@pytest.mark.parametrize(
    ("solved_as", "checked_as", "words"),
    [
        ("welfare", "no-loss", "lose .* under .*no-loss"),
        ("no-loss", "no-reject", "in the money under .*no-reject"),
    ],
)
def test_a_broken_block_rule_is_caught(spoil, solved_as, checked_as, words):
    kept = []
    spoil(lambda outcome: kept.append(outcome) or outcome)
    gm.clear(block_book(), block_rule=solved_as)
    spoil(lambda _: kept[0])
    with pytest.raises(gm.AuditError, match=words):
        gm.clear(block_book(), block_rule=checked_as)
