"""Parametric pivoting against an interior-point solver."""

import cvxpy as cp
import numpy as np
import pytest

from gridmarket.errors import SolverError
from gridmarket.solvers.pivoting import Pivoting, Point, error_of


def solved(cost, hessian, matrix, lower, upper):
    """From all columns at 0 and no row held but the equalities. The second solve undoes damping."""
    width = len(cost)
    side = -((np.arange(len(lower)) < width) | (lower == upper)).astype(int)
    solver = Pivoting(matrix, lower, upper, lambda columns: hessian[columns], side)

    def at(x, y, side):
        return Point(np.append(x, matrix @ x), np.append(cost + hessian @ x - y @ matrix, y), side)

    point = at(np.zeros(width), np.zeros(len(matrix)), side)
    for _ in range(2):
        point = solver.solve(point, point.dual)
        point = at(point.value[:width], point.dual[width:], point.side)
    return point


@pytest.mark.parametrize("rank", [0, 3, 30])
@pytest.mark.parametrize("seed", range(12))
def test_degenerate_programs_reach_the_optimum(seed, rank):
    dice = np.random.default_rng(seed)
    factors, matrix = dice.normal(size=(rank, 30)) / 10, dice.normal(size=(8, 30)).round(1)
    cost, most = dice.integers(-3, 4, 30) * 10.0, dice.integers(0, 5, 30) * 10.0
    matrix[0], matrix[7] = 1.0, matrix[6]
    for twins in (factors, matrix, cost):
        twins[..., :5] = twins[..., 5:10]
    middle, reach = matrix @ (most / 2), np.array([0, 5, 5, 20, 20, np.inf, 10, 10])
    lower, upper = np.append(0 * most, middle - reach), np.append(most, middle + reach)
    point = solved(cost, factors.T @ factors, matrix, lower, upper)
    assert max(error_of(point, lower, upper)) < 1e-8

    x, limited = cp.Variable(30, bounds=[0 * most, most]), np.isfinite(reach)
    squares = cp.sum_squares(factors @ x) / 2 if rank else 0
    limits = [cp.abs(matrix[limited] @ x - middle[limited]) <= reach[limited]]
    best = cp.Problem(cp.Minimize(cost @ x + squares), limits).solve(cp.CLARABEL)
    found = point.value[:30]
    assert cost @ found + ((factors @ found) ** 2).sum() / 2 == pytest.approx(best, abs=1e-3)


def test_an_infeasible_program_is_refused():
    lower, upper = np.array([0.0, 0.0, 5.0]), np.array([2.0, 2.0, 5.0])
    with pytest.raises(SolverError):
        solved(np.ones(2), np.eye(2), np.ones((1, 2)), lower, upper)
