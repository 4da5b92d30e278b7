"""Each check that the other files leave out has here a fault of its own, which it must name."""

from dataclasses import replace

import numpy as np
import pytest

import gridmarket as gm
from gridmarket.accounts.ledger import Ledger
from gridmarket.clearing.cleared import Charges
from gridmarket.plugins import energy_limits, ramping, storage
from gridmarket.transmission.flow_based import FlowBased
from gridmarket.transmission.nodal import Nodal
from gridmarket.transmission.security import Secure
from tests.audit.test_format_2_audit import SWITCHING, budget, link, market, meshed, reserve
from tests.support.cases import block, line, sell
from tests.support.spoiling import added, assert_caught, in_table

TIGHT = {"branches": [line("a", "b", 0.1, 50)]}
RAMPED = {"unit": {"ramp_up_mw_per_h": 30}}
ROLLED = {"window": 1}


def store(**more):
    return {"store": more}


def interface(mw):
    return {"interfaces": [{"interface": "cut", "branch": "a-b", "max_mw": mw}]}


def blocks(*rows):
    return {"blocks": list(rows), "units": [], "orders": [sell("gas", 200, 50, "b")]}


def sale(name="k", mw=10, price=5, **more):
    return block(name, "sell", mw, price, 1, "b", **more)


@pytest.mark.parametrize(
    ("solved", "checked", "words"),
    [
        (RAMPED, {"unit": {"ramp_up_mw_per_h": 31}}, "coal is rejected in the money"),
        (TIGHT, {}, "a-b is priced at a limit of 50 MW, not 500"),
        (interface(50), interface(60), "cut is priced at a limit of 50 MW, not 60"),
        (interface(50), interface(40), "interface cut is beyond its limit"),
        ({}, {"branches": [line("a", "b", 0.1, 500, max_angle_deg=1)]}, "the angle across a-b"),
        (link(), link(price=-60), "link dc ignores a price gap"),
        (store(), store(discharge_price=60), "store ignores the price"),
        (store(), store(power_mw=5, charge_mw=10), "store discharges too fast"),
        (store(), store(energy_mwh=5), "store is above its highest level"),
        (store(inflow_mw=5), store(inflow_mw=5, final_mwh=5), "store is below its least level"),
        (
            reserve("up", mw=5, shortage_price=99),
            reserve("up", mw=8, shortage_price=99),
            "coal withholds reserve in the money",
        ),
        (
            reserve("up", "gas"),
            reserve("up")
            | {"reserve_offers": [reserve("up", "gas")["reserve_offers"][0] | {"price": 2}]},
            "gas holds reserve out of the money",
        ),
        (
            blocks(sale(min_ratio=0.5)),
            blocks(sale(price=60, min_ratio=0.5)),
            "k is taken out of the money",
        ),
        (
            blocks(sale(mw=40, min_ratio=0.2)),
            blocks(sale(mw=40, price=4, min_ratio=0.2)),
            "k is cut in the money",
        ),
        (
            blocks(sale(mw=40, min_ratio=0.2)),
            blocks(sale(mw=40, min_ratio=0.6)),
            "k is accepted in too small or large a ratio",
        ),
        (
            blocks(sale(price=60), sale("child")),
            blocks(sale(price=60), sale("child", parent="k")),
            "child is accepted without its parent",
        ),
        (
            blocks(sale(mw=20, price=6, min_ratio=0), sale("child")),
            blocks(sale(mw=20, price=6, min_ratio=0), sale("child", parent="k")),
            "child passes the ratio of its parent",
        ),
        (
            blocks(sale(), sale("rival")),
            blocks(sale(exclusive_group="one"), sale("rival", exclusive_group="one")),
            "several blocks of the group one",
        ),
    ],
)
def test_a_true_answer_to_another_case_is_caught(spoil, solved, checked, words):
    kept = []
    spoil(lambda outcome: kept.append(outcome) or outcome)
    gm.clear(market(**solved), block_rule="welfare")
    spoil(lambda _: kept[0])
    with pytest.raises(gm.AuditError, match=words):
        gm.clear(market(**checked), block_rule="welfare")


def in_extras(**changes):
    def change(outcome):
        fields = {name: make(getattr(outcome.extras, name)) for name, make in changes.items()}
        return replace(outcome, extras=replace(outcome.extras, **fields))

    return change


def misread(outcome):
    one = np.zeros(1, dtype=int)
    charges = Charges(one, np.ones(1, dtype=bool), one, np.array([7.0]), np.zeros(1))
    return replace(outcome, pricing=replace(outcome.pricing, charges=charges))


TIED = {"branches": [line("a", "b", 0.1, 500), line("b", "c", 0.0)]}
ROOMY = store(initial_mwh=50, energy_mwh=100, discharge_price=99)
HOLDING_UP, HOLDING_DOWN = (reserve(way, "store", mw=20) | ROOMY for way in ("up", "down"))
SHORT = reserve("up", mw=5, shortage_price=99)


@pytest.mark.parametrize(
    ("parts", "change", "words"),
    [
        (TIED, added("prices", np.array([0, 0, 1])), "the price at tied bus"),
        ({}, added("prices", np.array([1, 0])), "contradicts the shadow prices"),
        (TIGHT, added("shadow_prices", 1.0), "the congestion rent does not add up"),
        (interface(500), added("values", np.array([0, 1])), "the flow on interface cut is wrong"),
        ({}, misread, "a plug-in read a flow or injection that is 13 MW off"),
        (SHORT, in_extras(penalty_cost=lambda money: money * 2), "missing reserve costs"),
        (store(), in_extras(cost=lambda money: money + 1), "coal has costs of 0.00 beyond its"),
        (store(), in_extras(outsiders=lambda _: {("x", "cost"): np.ones(2)}), "belong to nobody"),
        (SHORT, in_table("reserves", reserve_mw=-1.0), "the reserve of coal is below zero"),
        (SHORT, in_table("reserve_prices", shortage_mw=-1.0), "the shortage of reserve fast is"),
        (reserve("up"), in_table("reserve_prices", shortage_mw=1.0), "with no shortage price"),
        (HOLDING_UP, in_table("reserves", reserve_mw=15.0), "lacks the power for its up reserve"),
        (HOLDING_DOWN, in_table("reserves", reserve_mw=15.0), "lacks the power for its down"),
        (store(), in_table("storage", spill_mw=-1.0), "store is below zero"),
        (store(inflow_mw=90), in_table("storage", stored_value=1.0), "spills against its value"),
    ],
)
def test_a_spoilt_answer_is_caught(spoil, parts, change, words):
    assert_caught(spoil, change, market(**parts), words)


def scaled_bounds(monkeypatch, model, factor):
    honest = model.bounds
    monkeypatch.setattr(model, "bounds", lambda *given: tuple(factor * mw for mw in honest(*given)))


def test_a_limit_after_an_outage_that_the_model_tightens_is_caught(monkeypatch):
    scaled_bounds(monkeypatch, Secure, 0.99)
    with pytest.raises(gm.AuditError, match="one is priced at another flow or limit"):
        gm.clear(market(**meshed(emergency_limit_mw=30)), contingencies=["a-b"])


def test_a_margin_that_the_model_loosens_is_caught(monkeypatch):
    scaled_bounds(monkeypatch, FlowBased, 1.01)
    with pytest.raises(gm.AuditError, match="is beyond its margin"):
        gm.clear("flow_based", network="flow-based")


def test_an_overload_that_is_not_paid_for_is_caught(monkeypatch):
    scaled_bounds(monkeypatch, Nodal, 10)
    with pytest.raises(gm.AuditError, match="branch a-b is overloaded"):
        gm.clear(market(**TIGHT), limit_penalty=5)


def test_a_price_on_a_limit_with_room_is_caught(spoil):
    assert_caught(spoil, added("values", -1.0), market(**TIGHT), "shadow price of 40 with 1 MW")


@pytest.mark.parametrize("penalty", [4, 6])
def test_an_overload_that_is_not_priced_at_the_penalty_is_caught(spoil, penalty):
    kept = []
    spoil(lambda outcome: kept.append(outcome) or outcome)
    gm.clear(market(**TIGHT), limit_penalty=5)
    spoil(lambda _: kept[0])
    with pytest.raises(gm.AuditError, match="shadow price of 5 with -50 MW"):
        gm.clear(market(**TIGHT), limit_penalty=penalty)


def test_a_price_on_an_overload_that_is_not_the_worst_is_caught(spoil):
    """Under `each`, two overloads of one branch cost 5 each. Under `worst`, one costs 10."""
    kept, secure = [], {"contingencies": ["a-b"]}
    case = market(branches=[line("a", "b", 0.1, 30, branch="one"), line("a", "b", 0.1, 500)])
    spoil(lambda outcome: kept.append(outcome) or outcome)
    gm.clear(case, **secure, limit_penalty=5)
    spoil(lambda _: kept[0])
    with pytest.raises(gm.AuditError, match="one has a shadow price of 5 with -20 MW"):
        gm.clear(case, **secure, limit_penalty=10, penalty_rule="worst")


def test_storage_that_must_pick_a_direction_and_takes_both_is_caught(spoil):
    change = in_table("storage", charge_mw=1.0, discharge_mw=1.0, level_mwh=0.0)

    def at_once(outcome):
        quantity_mw = outcome.quantity_mw.copy()
        quantity_mw[:, outcome.positions.participant == "store"] = 1.0
        return change(replace(outcome, quantity_mw=quantity_mw))

    case = market(**store(exclusive=True, discharge_price=99))
    assert_caught(spoil, at_once, case, "charges too fast")


def test_a_level_that_is_wrong_in_the_lookahead_alone_is_caught(spoil):
    def ahead(outcome):
        level_mwh = outcome.extras.tables["storage"]["level_mwh"]
        return in_table("storage", level_mwh=level_mwh + level_mwh.index)(outcome)

    words = "loses track of its level by 1 in period 2"
    assert_caught(spoil, ahead, market(**store()), words, window=1, lookahead=1)


def test_an_area_that_does_not_balance_is_caught(spoil):
    change = added("quantity_mw", 1.0)
    assert_caught(spoil, change, market(), "the area of bus a is out", network="copper-plate")


def test_a_fixed_angle_that_moves_is_caught(spoil):
    buses = [{"bus": "a", "angle_deg": 1}, {"bus": "b", "angle_deg": 0}]
    change = added("angles_deg", np.array([1, 0]))
    assert_caught(spoil, change, market(buses=buses), "the fixed angle at bus b has moved")


def test_surpluses_that_miss_the_welfare_are_caught(monkeypatch):
    honest = Ledger.totals
    monkeypatch.setattr(Ledger, "totals", lambda ledger: honest(ledger) | {"loss_surplus": 1.0})
    with pytest.raises(gm.AuditError, match="surpluses and rent miss welfare by 1"):
        gm.clear(market())


@pytest.mark.parametrize(
    ("plugin", "parts", "words"),
    [
        (ramping.Ramping, RAMPED, "coal ramps up too fast by 50 in period 2"),
        (storage.Storage, store(initial_mwh=10), "store loses track of its level"),
        (energy_limits.EnergyLimits, budget(max_mwh=110), "coal misses its energy limit by 10 MWh"),
        (energy_limits.CarbonLimit, {"co2_limit_t": 110}, "the CO2 limit is passed by 10 t"),
    ],
)
def test_a_window_that_forgets_the_last_is_caught(monkeypatch, plugin, parts, words):
    monkeypatch.setattr(plugin, "carry", lambda own, *_: own)
    monkeypatch.setattr(plugin, "plans_ahead", False)
    with pytest.raises(gm.AuditError, match=words):
        gm.clear(market(**parts), **ROLLED)


def test_a_window_that_forgets_the_final_level_is_caught(monkeypatch):
    free = np.array([[-np.inf], [np.inf]])
    monkeypatch.setattr(storage, "_within_reach", lambda *_: free)
    with pytest.raises(gm.AuditError, match="store misses its final level"):
        gm.clear(market(**store(final_mwh=10)), **ROLLED)


def test_a_window_that_ends_where_it_was_told_not_to_is_caught(spoil):
    def told(workings):
        workings.edges.closing_mw[1] = 10.0
        return workings

    assert_caught(
        spoil, in_extras(workings=told), market(**RAMPED), "coal ends out of reach", **ROLLED
    )


@pytest.mark.parametrize("pricing", ["relaxed", "convex-hull"])
@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (lambda claim: replace(claim, x=claim.x + 1), "a bound of .* is passed"),
        (
            lambda claim: replace(claim, program=replace(claim.program, cost=-claim.program.cost)),
            "the optimum of .* is missed",
        ),
    ],
)
def test_prices_that_are_not_those_of_their_own_problem_are_caught(spoil, pricing, wrong, words):
    change = in_extras(workings=lambda own: replace(own, claims=(wrong(own.claims[-1]),)))
    assert_caught(spoil, change, market(**SWITCHING), words, pricing=pricing)


def test_relaxed_prices_must_still_follow_from_their_shadow_prices(spoil):
    change = added("prices", np.array([1, 0]))
    assert_caught(spoil, change, market(**SWITCHING), "contradicts the shadow", pricing="relaxed")
