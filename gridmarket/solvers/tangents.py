"""Quadratic costs for a MILP solver: tangents from below, refined where solutions land."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.errors import SolverError
from gridmarket.solvers import highs
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.program import Program
from gridmarket.tolerances import AT_BOUND

_FIRST_POINTS = 7
_MOST_ROUNDS = 30


class Tangents:
    """Replaces ½ q x² by t ≥ q x₀ x − ½ q x₀² u at points x₀.

    u is the binary that switches x off, where there is one (the perspective cut of Frangioni and
    Gentile), and else 1.
    """

    def __init__(self, program: Program, columns: np.ndarray, around: np.ndarray) -> None:
        self.columns = columns
        self._switch = switches(program)[columns]
        reach = 2 * np.abs(around[columns]) + 100
        low = np.maximum(
            program.lower[columns], np.where(np.isinf(program.lower[columns]), -reach, -np.inf)
        )
        high = np.where(
            np.isinf(program.upper[columns]), np.maximum(low, 0) + reach, program.upper[columns]
        )
        self._points = [*np.linspace(low, high, _FIRST_POINTS)[1:], around[columns]]

    def refine(self, x: np.ndarray) -> None:
        point = x[self.columns]
        known = np.any([np.abs(point - old) < AT_BOUND for old in self._points], axis=0)
        self._points.append(np.where(known, np.nan, point))

    def linearised(self, program: Program) -> Program:
        if not len(self.columns):
            return program
        points, first = np.array(self._points), program.width
        _, place = np.nonzero(np.abs(points) > AT_BOUND)
        at = points[np.abs(points) > AT_BOUND]
        column, switch = self.columns[place], self._switch[place]
        slope = program.quadratic[column] * at
        quadratic = program.quadratic.copy()
        quadratic[self.columns] = 0.0
        program = replace(program, quadratic=quadratic).with_columns(
            np.ones(len(self.columns)), 0.0, np.inf
        )
        drop = slope * at / 2
        rows = (
            selection(first + place, program.width)
            + selection(column, program.width, -slope)
            + selection(np.maximum(switch, 0), program.width, drop * (switch >= 0))
        )
        return program.with_rows(rows, -drop * (switch < 0), np.inf)


def solve_exactly(program: Program, gap: float) -> np.ndarray:
    """A small mixed-integer program, quadratic or not, to an absolute gap."""
    if not program.quadratic.any():
        return _point(highs.solve_mixed(program, gap=gap))
    solver, best, seen = Continuous(), None, set()
    tangents = Tangents(program, np.flatnonzero(program.quadratic), solver.solve(program).x)
    for _ in range(_MOST_ROUNDS):
        found = highs.solve_mixed(tangents.linearised(program), gap=gap / 2)
        whole = _point(found)[: program.width].round() + 0.0
        x = solver.solve(program.fixing(whole, program.integer)).x
        if best is None or program.objective(x) < program.objective(best):
            best = x
        key = whole[program.integer].tobytes()
        if program.objective(best) - found.bound <= gap or key in seen:
            return best
        seen.add(key)
        tangents.refine(x)
    raise SolverError("A participant's best response was not found.")


def _point(found: highs.Incumbent) -> np.ndarray:
    if found.x is None:
        raise SolverError("HiGHS found no solution.")
    return found.x


def switches(program: Program) -> np.ndarray:
    """For each column, a binary u with a row x + (other terms ≥ 0) ≤ M u; or −1."""
    matrix = sp.coo_array(program.matrix)
    row, column, negative = matrix.row, matrix.col, matrix.data < 0
    binary = program.integer & (program.upper <= 1)
    spoiled = (program.lower[column] < 0) | (negative & ~binary[column])
    fits = (program.row_upper == 0) & (np.bincount(row, negative, program.height) == 1)
    fits &= np.bincount(row, spoiled, program.height) == 0
    switch_of_row, switch = np.full(program.height, -1), np.full(program.width, -1)
    switch_of_row[row[negative]] = column[negative]
    switched = fits[row] & ~negative
    switch[column[switched]] = switch_of_row[row[switched]]
    return switch
