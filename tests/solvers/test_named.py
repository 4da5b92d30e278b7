"""A solver that the user names either works or says why not, and claims only what it proved."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solution import failure_solution

import gridmarket as gm
from tests.support.cases import buy, demand, make, sell
from tests.support.checks import near

OTHERS = ("GUROBI", "SCIP", "GLPK", "GLPK_MI", "CVXOPT")
INSTALLED = cp.installed_solvers()


def needing(*solvers):
    return [
        pytest.param(name, marks=pytest.mark.skipif(name not in INSTALLED, reason=f"needs {name}"))
        for name in solvers
    ]


def sloped_units():
    """The first MILP's tangents understate the costs, so a search needs a second."""
    dice, names = np.random.default_rng(4), [f"u{k}" for k in range(7)]
    return make(
        orders=[
            sell(
                name, dice.integers(60, 140), dice.uniform(20, 40), price_slope=dice.uniform(0.2, 1)
            )
            for name in names
        ],
        units={"participant": names, "committable": True, "no_load_cost_per_h": 600, "min_up_h": 2},
        loads=demand(350, 120, 280),
    )


def timing_out(monkeypatch, rounds):
    """SciPy stands in for Gurobi: in these MILPs, the time is up before there is any point."""
    solve, limits_s = cp.Problem.solve, []

    def fake(problem, solver, **options):
        if not problem.is_mixed_integer():
            return solve(problem, solver="CLARABEL")
        limits_s.append(options["scipy_options"]["time_limit"])
        if len(limits_s) in rounds:
            return problem.unpack(failure_solution(cp.INFEASIBLE_INACCURATE))
        return solve(problem, solver=solver, **options)

    monkeypatch.setattr(cp.Problem, "solve", fake)
    return limits_s


def test_a_time_out_with_no_point_is_no_proof(monkeypatch):
    best = gm.clear(sloped_units(), mip_gap=0).summary["cost"]
    limits_s = timing_out(monkeypatch, range(2, 99))
    found = gm.clear(sloped_units(), solver="SCIPY", time_limit=600, mip_gap=0).summary
    assert len(limits_s) == 2
    assert found["status"] != "optimal"
    assert found["welfare_gap"] > 0
    assert found["cost"] - found["welfare_gap"] <= best + 1e-6


def test_a_search_outlasts_its_time_limit_until_it_has_a_schedule(monkeypatch):
    limits_s = timing_out(monkeypatch, [1])
    result = gm.clear("hull_pricing", solver="SCIPY", time_limit=600)
    assert result.summary["cost"] == near(20960)
    assert limits_s[0] <= 600 < limits_s[1]


def test_a_solver_that_gives_no_duals_says_so(monkeypatch):
    monkeypatch.setattr(cp.Constraint, "dual_value", None)
    with pytest.raises(gm.SolverError, match="SCIPY gives no duals"):
        gm.clear("three_bus", solver="SCIPY")


def test_a_solvers_own_error_becomes_ours(monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("The model is too large for this licence.")

    monkeypatch.setattr(cp.Problem, "solve", refuse)
    with pytest.raises(gm.SolverError, match="SCIPY failed: The model is too large"):
        gm.clear("three_bus", solver="SCIPY")


@pytest.mark.parametrize(
    ("solver", "case", "why"),
    [("SCIPY", "case9", "quadratic costs"), ("SCS", "hull_pricing", "on/off decisions")],
)
def test_a_solver_of_the_wrong_kind_says_so(solver, case, why):
    with pytest.raises(gm.SolverError, match=f"{solver} cannot solve a market with {why}"):
        gm.clear(case, solver=solver)


@pytest.mark.parametrize("solver", needing(*OTHERS))
@pytest.mark.parametrize(
    ("case", "welfare"), [("three_bus", 263_750), ("case9", -5216.0266), ("hull_pricing", -20960)]
)
def test_each_works_or_says_why(solver, case, welfare):
    try:
        found = gm.clear(case, solver=solver).summary["welfare"]
    except gm.SolverError as error:
        found = str(error)
        assert "gives no duals" in found or "cannot solve a market with" in found
    else:
        assert found == near(welfare, 1e-3)


@pytest.mark.parametrize("solver", needing("SCIPY", "GUROBI", "SCIP"))
def test_no_time_still_gives_a_schedule_and_a_true_gap(solver):
    found = gm.clear("hull_pricing", solver=solver, time_limit=0).summary
    assert found["cost"] - found["welfare_gap"] - 1e-6 <= 20960 <= found["cost"] + 1e-6


@pytest.mark.parametrize("solver", needing("SCIPY", "GUROBI", "SCIP", "GLPK"))
def test_an_unbounded_market_is_not_called_infeasible(solver):
    with pytest.raises(gm.InputError, match="unbounded"):
        gm.clear(make(orders=[sell("g", np.inf, 10), buy("d", np.inf, 20)]), solver=solver)
