"""The MILP that proposes integer decisions. It never overstates cost, so its bound is true."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridmarket.clearing.discrete.curves import Curves
from gridmarket.clearing.limit_loop import LimitLoop
from gridmarket.solvers.program import Program, Solution
from gridmarket.solvers.tangents import Tangents


class Master:
    """The loop's program, with tangents for its curved costs and a cut for each exclusion.

    Its objective is the cost less `constant`.
    """

    def __init__(self, loop: LimitLoop, relaxed: Solution) -> None:
        self._loop, program = loop, loop.market.program
        self._curves = Curves(loop, relaxed.x, loop.prices(relaxed.y))
        curved = np.setdiff1d(np.flatnonzero(program.quadratic), self._curves.columns)
        self._tangents = Tangents(program, curved, relaxed.x)
        self.constant = self._curves.constant
        self.understates = bool(len(curved) or len(self._curves.columns))
        self.cuts: list[tuple[np.ndarray, float]] = []
        """The weights on the columns, and the least that they must add up to."""

    def refine(self, x: np.ndarray, prices: np.ndarray) -> None:
        """Make it exact at a schedule that has been cleared."""
        self._tangents.refine(x)
        self._curves.refine(prices)

    def program(self, held: np.ndarray) -> Program:
        return self._tangents.linearised(self._curves.shortened(self.unshortened(held)))

    def unshortened(self, held: np.ndarray) -> Program:
        """With every step and cost as stated, so that the relaxation's basis fits it."""
        loop = self._loop
        program = loop.program
        program = replace(
            program, cost=program.cost * loop.costed, quadratic=program.quadratic * loop.costed
        ).holding(held)
        if not self.cuts:
            return program
        weights, at_least = zip(*self.cuts, strict=True)
        return program.with_rows(sp.csr_array(np.array(weights)), np.array(at_least), np.inf)
