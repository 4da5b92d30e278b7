"""The duality gap, who is excused from it, and what a reader is told."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import gridmarket as gm
from gridmarket.clearing.discrete import relaxation
from gridmarket.cli import main
from gridmarket.report.words import audit_words
from gridmarket.solvers import highs
from tests.support.cases import demand, line, make, sell
from tests.support.checks import assert_proved, near, output
from tests.support.spoiling import added

ORDERS = [sell("base", 100, 10, "a"), sell("middle", 100, 30, "b"), sell("peak", 100, 90, "b")]
STORE = {"participant": "store", "bus": "b", "power_mw": 10, "energy_mwh": 10}


def towns(**parts):
    stated = {
        "orders": ORDERS,
        "branches": [line("a", "b", 0.1, 500)],
        "links": [
            {"link": "dc", "from_bus": "a", "to_bus": "b", "min_mw": 0, "max_mw": 5, "price": 1}
        ],
        "loads": demand(60, 150, bus="b"),
    }
    return make(**stated | parts)


class Stated(gm.Plugin):
    def __init__(self, state):
        self.state = state

    def build(self, model):
        self.state(model)


def test_the_gap_is_what_everyone_could_gain_at_the_reported_prices(spoil):
    """Prices of 10 and 30, each too high by an amount that the tolerance lets pass."""
    periods = [{"period": 1, "hours": 2, "weight": 5}, {"period": 2, "hours": 3}]
    spoil(added("prices", 1e-4))
    gap = gm.clear(towns(periods=periods)).summary["optimality_gap"]
    assert gap == pytest.approx(1e-4 * (40 * 10 + 50 * 3), rel=1e-6)


def test_the_gap_counts_what_a_ramp_ties_together(spoil):
    """Base makes 60 and 80 MW at prices of -10 and 30. It could make 20 MW more in both."""
    case = towns(units=[{"participant": "base", "ramp_up_mw_per_h": 20}])
    assert list(gm.clear(case).wide("prices")["b"]) == near([-10, 30])
    spoil(added("prices", np.array([[1e-4], [0]])))
    assert 1e-4 * 20 - 1e-9 <= gm.clear(case).summary["optimality_gap"] <= 1e-4 * 40 + 1e-9


def everyone(model):
    return model.output_mw(["base", "middle", "peak"])


@pytest.mark.parametrize(
    ("state", "unproved"),
    [
        (lambda model: None, []),
        (lambda model: model.capacity_mw(["base"]), []),
        (lambda model: model.limit("line", model.flow_mw(["a-b"]) <= 70), []),
        (lambda model: model.limit("bus", model.injection_mw(["a"]) <= 70), []),
        (lambda model: model.limit("cap", everyone(model)[:, 0] <= 70), ["base"]),
        (lambda model: model.limit("cap", cp.abs(everyone(model)[:, 1]) <= 20), ["middle"]),
        (lambda model: model.add_cost(everyone(model) @ np.array([1, 0, 1])), ["base", "peak"]),
        (lambda model: model.add_cost(cp.sum_squares(everyone(model)[:, 1])), ["middle"]),
        (lambda model: model.constrain("full", model.variables["level_mwh"] >= 5), ["store"]),
        (lambda model: model.limit("on", model.flow_mw(["dc"]) >= 2), ["dc"]),
    ],
)
def test_a_plug_in_excuses_only_those_whom_it_acts_on(spoil, state, unproved):
    case, plugins = towns(storage=[STORE]), [Stated(state)]
    summary = gm.clear(case, plugins=plugins).summary
    assert (summary["unproved"], summary["optimality_gap"]) == (unproved, near(0))
    assert ("audit passed" in audit_words(summary)) == (not unproved)
    assert all(name in audit_words(summary) for name in unproved)
    spoil(added("prices", 100.0))
    with pytest.raises(gm.AuditError, match=r"in the money|ignores the price"):
        gm.clear(case, plugins=plugins)


def test_the_screen_and_the_page_name_who_is_not_proved(tmp_path, capsys):
    cap = Stated(lambda model: model.limit("cap", model.output_mw(["base"]) <= 70))
    gm.clear(towns(), plugins=[cap]).write(tmp_path / "results")
    assert gm.open_result(tmp_path / "results").summary["unproved"] == ["base"]
    main(["report", str(tmp_path / "results"), "--report", str(tmp_path / "page.html")])
    assert "A plug-in acts on base" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_result_from_before_the_proof_is_not_said_to_have_passed():
    assert audit_words({"audit": "passed"}) == "audited with no proof"


def test_a_window_is_proved_with_its_lookahead(spoil):
    def in_the_lookahead(outcome):
        return added("prices", 5.0 * (np.arange(len(outcome.span)) == 1)[:, None])(outcome)

    case = towns(units=[{"participant": "peak", "ramp_up_mw_per_h": 20}])
    assert_proved(gm.clear(case, window=1, lookahead=1).summary)
    spoil(in_the_lookahead)
    with pytest.raises(gm.AuditError, match="middle is rejected in the money by 5 in period 2"):
        gm.clear(case, window=1, lookahead=1)


def test_units_that_are_partly_on_in_a_lookahead_are_proved_on_the_windows_rows(monkeypatch, spoil):
    monkeypatch.setattr(highs, "MANY_BINARIES", 1)
    monkeypatch.setattr(relaxation, "_USUAL_GAP", 0)
    unit = {"participant": "middle", "committable": True, "startup_cost": 200, "min_mw": 10}
    case, rolled = towns(units=[unit], loads=demand(60, 60, 150, bus="b")), {"window": 1}
    result = gm.clear(case, **rolled, lookahead=2, mip_gap=1e-7)
    assert output(result, "middle") == near([0, 0, 50])
    assert_proved(result.summary)

    def with_wrong_duals(outcome):
        workings = outcome.extras.workings
        claims = tuple(replace(claim, y=claim.y * 1.01) for claim in workings.claims)
        extras = replace(outcome.extras, workings=replace(workings, claims=claims))
        return replace(outcome, extras=extras)

    spoil(with_wrong_duals)
    with pytest.raises(gm.AuditError, match="the optimum of the window is missed"):
        gm.clear(case, **rolled, lookahead=2, mip_gap=1e-7)


@pytest.mark.parametrize("pricing", ["relaxed", "convex-hull"])
def test_an_overload_is_counted_though_the_rule_leaves_it_unpriced(monkeypatch, pricing):
    """Partly on, the unit would relieve the line. Whole, it is too large to run."""
    unit = {"participant": "unit", "committable": True, "min_mw": 80, "no_load_cost_per_h": 2000}
    orders = [sell("far", 500, 30, "a"), sell("unit", 100, 5, "b")]
    case = make(
        orders=orders, branches=[line("a", "b", 0.1, 50)], loads=demand(60, bus="b"), units=[unit]
    )
    result = gm.clear(case, limit_penalty=10, pricing=pricing)
    assert (result.summary["penalty_cost"], result.summary["overload_mwh"]) == near((100, 10))
    assert list(result.prices["price"]) == near([25, 25])
    assert "overload" in result.summary["warning_codes"]
    monkeypatch.setattr("gridmarket.clearing.optimum._with_overloads", lambda priced, _: priced)
    with pytest.raises(gm.AuditError, match="count overloads of 0 MW, not 10"):
        gm.clear(case, limit_penalty=10, pricing=pricing)
