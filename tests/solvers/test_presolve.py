"""Reduced programs, held to SciPy's answer and to the conditions of optimality."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, milp

from gridmarket.solvers.presolve import Reducing
from gridmarket.solvers.program import Infeasible, Program


def rows_around(random, x, count):
    matrix = random.integers(-3, 4, (count, len(x))) * (random.random((count, len(x))) < 0.2)
    below, above = random.choice([0, 1, 50, np.inf], (2, count))
    return sp.csr_array(matrix.astype(float)), matrix @ x - below, matrix @ x + above


@pytest.mark.parametrize("seed", range(25))
def test_a_changing_program_keeps_its_optimum_and_valid_duals(seed):
    random, solver = np.random.default_rng(seed), Reducing()
    x = random.integers(0, 4, 12).astype(float)
    whole = Program.of(random.normal(size=12), 0.0, 3.0).with_rows(*rows_around(random, x, 8))
    for turn in range(6):
        whole = whole.with_rows(*rows_around(random, x, turn % 2))
        held = np.where(random.random(12) < 0.4, x, np.nan)
        held[0] = random.integers(0, 4) if turn == 3 else held[0]
        program = whole.holding(held)
        rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
        peer = milp(program.cost, bounds=(program.lower, program.upper), constraints=rows)
        if not peer.success:
            with pytest.raises(Infeasible):
                solver.solve(program)
            continue
        found = solver.solve(program)
        assert program.objective(found.x) == pytest.approx(peer.fun, abs=1e-7)
        for value, dual, lower, upper in (
            (found.x, program.reduced_costs(found), program.lower, program.upper),
            (program.matrix @ found.x, found.y, program.row_lower, program.row_upper),
        ):
            assert (value > lower - 1e-7).all() and (value < upper + 1e-7).all()
            assert (value - lower)[dual > 1e-7] == pytest.approx(0, abs=1e-7)
            assert (upper - value)[dual < -1e-7] == pytest.approx(0, abs=1e-7)
