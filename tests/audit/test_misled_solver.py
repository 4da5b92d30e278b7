"""If a solver answers for slightly wrong numbers, each answer is withheld or right."""

from dataclasses import replace

import numpy as np
import pytest

import gridmarket as gm
from gridmarket.horizon import span
from gridmarket.solvers.continuous import Continuous
from tests.support.checks import near
from tests.support.year import checks
from tests.support.year.cases import FEATURES, Draw

FIELDS = {
    "costs": ("cost", "quadratic"),
    "bounds": ("lower", "upper"),
    "rows": ("row_lower", "row_upper"),
    "weights": ("matrix",),
}


def skewed(values, seed):
    """A tenth of them, always at the same places, are out by 2% and by 0.1."""
    dice = np.random.default_rng(seed).random((values.shape[-1], 2))
    error = (dice[:, 0] < 0.1) * np.where(dice[:, 1] < 0.5, 0.02, -0.02)
    return np.where(values == 0, 5 * error, values * (1 + error))


def misstated(program, what, seed):
    """Whole decisions keep their bounds, which a search moves."""
    if what == "weights":
        matrix = program.matrix.copy()
        matrix.data = skewed(matrix.data, seed)
        return replace(program, matrix=matrix)
    wrong = {name: skewed(getattr(program, name), seed) for name in FIELDS[what]}
    if what == "costs":
        wrong["quadratic"] *= program.quadratic != 0
    elif what == "bounds":
        whole = getattr(program, "integer", False)
        wrong = {name: np.where(whole, getattr(program, name), own) for name, own in wrong.items()}
    return replace(program, **wrong)


@pytest.fixture
def mislead(monkeypatch):
    def at_the_solver(what, seed):
        honest = Continuous.solve

        def solve(solver, program, **how):
            return honest(solver, misstated(program, what, seed), **how)

        monkeypatch.setattr(Continuous, "solve", solve)

    def in_the_model(what, seed):
        """Every shortcut sees the wrong numbers too, and agrees with the solver."""
        compile_market, renumbered = span.compile_market, span.renumbered

        def compiled(*given):
            market = compile_market(*given)
            return replace(market, program=misstated(market.program, what, seed))

        def numbered(*given):
            batch = renumbered(*given)
            own = what in ("costs", "bounds")
            return replace(batch, numbers=misstated(batch.numbers, what, seed)) if own else batch

        monkeypatch.setattr(span, "compile_market", compiled)
        monkeypatch.setattr(span, "renumbered", numbered)

    return {"solver": at_the_solver, "model": in_the_model}


def outcome(seed, mislead):
    """Whether it was withheld or right, or None where the honest market cannot clear either."""
    what, where = list(FIELDS)[seed % 4], list(mislead)[seed // 4 % 2]
    rolled = {"window": 2, "lookahead": 6} if seed % 3 == 0 else {}
    never = ["losses", *["blocks", "groups"] * bool(rolled)]
    draw = Draw(seed, always=[FEATURES[seed % len(FEATURES)]], never=never, periods=2 + seed % 3)
    if draw.options.get("losses") or (rolled and len(draw.case.blocks)):
        rolled = {}
    try:
        gm.clear(draw.case, **draw.options, **rolled)
    except gm.InfeasibleError:
        return None
    mislead[where](what, seed)
    try:
        result = gm.clear(draw.case, **draw.options, **rolled)
    except (gm.SolverError, gm.InfeasibleError):
        return "withheld"
    if rolled:  # each window sees to the end, so the schedule is the best for its decisions
        best = checks.Market(draw.case, **checks.decisions(result), **draw.options).value()
        assert checks.value_of(result) == near(best, 2e-3)
    else:
        checks.assert_prices_are_slopes(result, draw.options, seed)
    checks.assert_consistent(result, draw.options)
    return "right"


QUICK = range(12)


def test_each_answer_is_withheld_or_right(mislead, monkeypatch):
    found = []
    for seed in QUICK:
        found.append(outcome(seed, mislead))
        monkeypatch.undo()
    assert found.count("withheld") >= len(QUICK) / 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(QUICK), 800))
def test_many_more_answers_are_withheld_or_right(mislead, seed):
    outcome(seed, mislead)


@pytest.mark.parametrize("pricing", ["relaxed", "convex-hull"])
@pytest.mark.parametrize("what", FIELDS)
def test_prices_by_another_rule_are_withheld_or_right(mislead, pricing, what):
    """The start-up cost is spread over the unit's 100 MW: 10 + 500 / 100."""
    orders = {"participant": ["unit", "peak"], "bus": "a", "side": "sell", "price": [10, 90]}
    unit = {"participant": ["unit"], "committable": True, "startup_cost": 500, "min_mw": 20}
    loads = {"bus": ["a"], "demand_mw": 60}
    case = gm.Case(orders=orders | {"quantity_mw": 100}, units=unit, loads=loads)
    for seed in range(3):
        mislead["solver"](what, seed)
        try:
            price = gm.clear(case, pricing=pricing).prices["price"].item()
        except (gm.SolverError, gm.InfeasibleError):
            continue
        assert price == near(15)
