"""The optimum of one period with losses, by Newton steps on the few columns near the margin.

Losses are quadratic, so they are exactly their tangent plus the losses of the flows' distance from
it. Each step treats that remainder as demand, and its marginal cost as a charge on the flows. So
one tangent serves for many steps, even the last period's, and is taken again only at the answer.

Where prices are not positive there may be several optima. The one reported must not depend on the
start, so the steps first settle with all losses costing something, and go on from there.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridmarket.errors import SolverError
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.pivoting import Pivoting, Point, error_of
from gridmarket.solvers.program import AT_BOUND, Program, Solution
from gridmarket.transmission.base import Layout, Transmission
from gridmarket.transmission.loss_factors import LossFactorForm, Maps

LEAST_WORTH = 0.1
"""The curvature of a branch's losses counts the prices at its two ends as at least this, summed."""
_MOST_STEPS = 150
_MOST_TANGENTS = 8
_MOST_CELLS = 4_000_000
_SETTLED_MW = 1e-8
_SETTLED_PRICE = 2e-9


@dataclass(frozen=True)
class Guess:
    """The last optimum, in terms that outlast a change of tangent, of period or of limits."""

    x: np.ndarray
    """The market's columns."""
    y: np.ndarray
    prices: np.ndarray
    """In the program's units, and less what plug-ins charge for injections."""
    reduced: np.ndarray | None = None
    codes: np.ndarray | None = None
    """Of the limits that end `y`, unless those are the program's own."""


class IteratedLossForm(LossFactorForm):
    """A tangent that finds the optimum with the true losses, and then answers for that optimum."""

    iterates = True

    def __init__(
        self,
        market: CompiledMarket,
        network: Transmission,
        maps: Maps,
        around_mw: np.ndarray,
        guess: Guess,
        taken: int = 0,
    ) -> None:
        super().__init__(market, network, maps, around_mw)
        self._guess, self._taken = guess, taken
        """How many tangents this period has had before. On the first, all losses cost something."""
        self._remainder_mw = np.zeros(self.bus_count)
        self._curvature: _Curvature | None = None
        self._started = self._exact = False

    def move(self, network: Transmission) -> None:
        super().move(network)
        self._taken, self._remainder_mw = 0, np.zeros(self.bus_count)
        self._started = self._exact = False

    def values(self, x: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
        return super().values(x, demand_mw + self._remainder_mw)

    def frozen(self) -> LossFactorForm:
        return LossFactorForm(self.market, self.network, self.maps, self.around_mw)

    def refined(self, x: np.ndarray, demand_mw: np.ndarray) -> "IteratedLossForm | None":
        """The tangent at the optimum `x`, or None if this is it."""
        if self._exact:
            return None
        flow_mw = self.values(x[None], demand_mw)[0, : len(self.around_mw)]
        return IteratedLossForm(
            self.market, self.network, self.maps, flow_mw, self._guess, self._taken + 1
        )

    def iterate(self, program: Program, demand_mw: np.ndarray, layout: Layout) -> Solution:
        if program.height * program.width > _MOST_CELLS or self._taken > _MOST_TANGENTS:
            raise SolverError("The losses need the sparse form.")
        lossy, width, own = self.maps.lossy, program.width, len(self._guess.x)
        matrix, branches = program.matrix.toarray(), len(self.around_mw)
        lower = np.append(program.lower, program.row_lower)
        upper = np.append(program.upper, program.row_upper)
        x, y, side, margins = self._start(program, matrix, layout, lower, upper)
        ends, by_monitor = lossy.touching.T, layout.weights.T
        least = LEAST_WORTH * self.market.scale[0]
        prices, remainder_mw = self._guess.prices, self._remainder_mw
        charge, shift = np.zeros(len(self.network.names)), np.zeros(program.height)
        drawn, charged, last_mw = self.moved_by(-remainder_mw), None, self.around_mw
        solver = None
        for step in range(_MOST_STEPS):
            flow_mw = (super().values(x[None], demand_mw)[0] + drawn)[:branches]
            price_error = mw_error = np.inf
            if self._started or step:  # until then, the slack carries all of the change in demand
                before_mw, remainder_mw = remainder_mw, lossy.drawn_mw(flow_mw - self.around_mw)
                before, drawn = drawn, self.moved_by(-remainder_mw)
                flow_mw += (drawn - before)[:branches]
                mw_error = np.abs(remainder_mw - before_mw).max()
            shift[layout.balance] = -(self.balance @ remainder_mw)
            shift[layout.monitored] = layout.weights @ drawn
            of_rows = self.prices(y[None, layout.balance], (by_monitor @ y[layout.monitored])[None])
            if charged is not None:
                prices = of_rows[0] + charged
            worth = ends @ prices
            charge[:branches] = lossy.per_mw2 * worth * (self.around_mw - flow_mw)
            if not self._taken:
                charge[:branches] -= lossy.per_mw2 * _top_up(worth, least, flow_mw)
            charged = self.per_bus(charge)
            price_error = np.abs(of_rows[0] + charged - prices).max()
            reduced = program.cost + program.quadratic * x - y @ matrix
            reduced[:own] -= self.per_column(charge, charged)
            point = Point(np.append(x, matrix @ x + shift), np.append(reduced, y), side)
            off_mw, off_price = error_of(point, lower, upper)
            settled_price = _SETTLED_PRICE + 1e-13 * np.abs(prices).max()
            if max(mw_error, off_mw) < _SETTLED_MW and max(price_error, off_price) < settled_price:
                break
            # The floor fades, or prices just above 0 would take hundreds of steps.
            floor = least * (max(0.5**step, 1e-3) if self._taken else 1.0)
            weight = lossy.per_mw2 * np.maximum(worth, floor)
            if self._curvature is None or not self._curvature.fits(weight, flow_mw - last_mw):
                self._curvature, solver = _Curvature(self, weight), None
            rows = self._curvature.rows_with(program.quadratic)
            solver = solver or Pivoting(matrix, lower, upper, rows, side)
            point = solver.solve(point, point.dual if step else margins)
            x, y, side, last_mw = point.value[:width], point.dual[width:], point.side, flow_mw
        else:
            raise SolverError("The losses did not settle.")
        STATS.append((self._taken, step))
        x = np.clip(x, program.lower, program.upper)
        reduced = np.where(side[:width] == 0, 0.0, reduced)
        self._guess = Guess(x[:own], y, prices, reduced[:own], layout.codes)
        self._remainder_mw, self._started = remainder_mw, True
        self._exact = bool(
            np.abs(shift).max() < _SETTLED_MW
            and np.abs(charged).max() < 5 * settled_price
            and np.abs(self.per_column(charge, charged)).max() < 5 * settled_price
        )
        return Solution(x, y)

    def _start(
        self,
        program: Program,
        matrix: np.ndarray,
        layout: Layout,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The guess in this program: x, y, the side on which each is held, and the last duals."""
        guess, width, own = self._guess, program.width, len(self._guess.x)
        y = guess.y
        if guess.codes is not None and not np.array_equal(guess.codes, layout.codes):
            first = len(y) - len(guess.codes)
            known = dict(zip(guess.codes.tolist(), y[first:].tolist(), strict=True))
            y = np.append(y[:first], [known.get(code, 0.0) for code in layout.codes.tolist()])
        x = np.append(guess.x, np.zeros(width - own))
        reduced = program.cost + program.quadratic * x - y @ matrix
        if guess.reduced is None:
            inside = np.minimum(x - program.lower, program.upper - x) > AT_BOUND
            sign = np.where(x - program.lower > program.upper - x, -1.0, 1.0)
            reduced[:own] = (~inside * sign * (np.abs(reduced) + AT_BOUND))[:own]
        else:
            reduced[:own] = guess.reduced
        # The other columns are overloads, which are paid for where their limits' duals say so.
        reduced[own:] *= reduced[own:] > AT_BOUND
        duals = np.append(reduced, y)
        side = np.where(lower == upper, -1, -np.sign(duals)).astype(int)
        side[np.isinf(np.where(side < 0, lower, upper))] = 0
        x = np.choose(side[:width] + 1, [program.lower, x, program.upper])
        if self._started or self._taken:
            activity = matrix @ x
            passed = np.clip(activity, program.row_lower, program.row_upper) - activity
            overload = (matrix[:, own:] * (passed * (y != 0))[:, None]).max(axis=0, initial=0.0)
            x[own:] = overload * (side[own:width] == 0)
        return x, y * (side[width:] != 0), side, duals

    def narrowed(self, face: Program, x: np.ndarray) -> Program:
        """Other optima of the tangent are optima only if they leave each lossy flow as it is."""
        free = np.flatnonzero((face.lower < face.upper)[: len(self.maps.kind)])
        kinds, kind = np.unique(self.maps.kind[free], return_inverse=True)
        flows = self.per_unit(kinds)[np.flatnonzero(self.maps.lossy.per_mw2)]
        sizes, directions = np.linalg.eigh(flows.T @ flows)
        moving = sizes > 1e-12 * max(sizes.max(initial=0.0), 1.0)
        alone = np.abs(directions[:, ~moving]).max(axis=1, initial=0.0) < 1e-7
        held = np.zeros(face.width, dtype=bool)
        held[free] = (alone & (np.bincount(kind, minlength=len(kinds)) == 1))[kind]
        face = face.fixing(x, held)
        if held[free].all():
            return face
        # What must stay as it is: the total of each kind that is alone, and mixtures of the rest.
        mixed = directions[~alone][:, moving]
        sizes, mixtures = np.linalg.eigh(mixed @ mixed.T)
        totals = np.zeros((np.count_nonzero(sizes > 0.5), len(kinds)))
        totals[:, ~alone] = mixtures[:, sizes > 0.5].T
        totals = np.vstack([np.eye(len(kinds))[alone], totals])[:, kind] * ~held[free]
        rows = np.zeros((np.count_nonzero(totals.any(axis=1)), face.width))
        rows[:, free] = totals[totals.any(axis=1)]
        return face.with_rows(sp.csr_array(rows), rows @ x, rows @ x)

STATS = []


def _top_up(worth: np.ndarray, least: float, flow_mw: np.ndarray) -> np.ndarray:
    """The charge on each flow, per unit of resistance, that makes its losses worth `least`.

    Where losses pay, the least of them is a stationary point, which only rounding would leave. So
    there the charge leans a little to one side.
    """
    lean = np.clip(-worth - least, 0, least) * (0.5 + np.arange(len(worth)) * 0.6180339887 % 1)
    return np.maximum(least - worth, 0) * flow_mw - lean


class _Curvature:
    """The Hessian of Σ weight × flow² / 2 in the market's columns, a row at a time."""

    def __init__(self, form: LossFactorForm, weight: np.ndarray) -> None:
        self._form, self._weight = form, weight
        self._rows: dict[int, np.ndarray] = {}

    def fits(self, weight: np.ndarray, step_mw: np.ndarray) -> bool:
        """Whether it would have done for these other weights, along a step of the flows."""
        squares = step_mw**2
        return bool(np.abs(weight - self._weight) @ squares <= 0.1 * (self._weight @ squares))

    def rows_with(self, quadratic: np.ndarray):
        """Gives any rows of this Hessian plus a diagonal, which may have more columns."""
        form, known, kind = self._form, self._rows, self._form.maps.kind

        def rows(columns: np.ndarray) -> np.ndarray:
            kinds = [int(kind[column]) if column < len(kind) else -1 for column in columns.tolist()]
            if new := sorted({k for k in kinds if k >= 0 and k not in known}):
                STATS.append(("h", len(new)))
                charges = form.per_unit(np.array(new))
                charges[: len(self._weight)] *= self._weight[:, None]
                charges[len(self._weight) :] = 0.0
                found = form.per_column(charges, form.per_bus(charges))
                known.update(zip(new, found.T, strict=True))
            dense = np.zeros((len(columns), len(quadratic)))
            for row, column, k in zip(dense, columns.tolist(), kinds, strict=True):
                if k >= 0:
                    row[: len(kind)] = known[k]
                row[column] += quadratic[column]
            return dense

        return rows
