"""The optimum of one period with losses, by Newton steps on the few columns near the margin.

Losses are quadratic, so they are exactly their tangent plus the losses of the flows' distance from
it. Each step treats that remainder as demand, and its marginal cost as a charge on the flows. So
one tangent serves for many steps, even the last period's, and is taken again only at the answer.

Where prices are not positive there may be several optima. The one reported must not depend on the
start, so the steps first settle with all losses costing something, and go on from there.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gridmarket.errors import SolverError
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.pivoting import Pivoting, Point, error_of, unlike
from gridmarket.solvers.program import Program, Solution
from gridmarket.tolerances import AT_BOUND, ROUNDING_SHARE, SETTLED_MW, SETTLED_PRICE
from gridmarket.transmission.base import Layout, Transmission
from gridmarket.transmission.loss_curvature import Curvature
from gridmarket.transmission.loss_factors import LossFactorForm, Maps

LEAST_WORTH = 0.1
"""A branch's losses are worth the sum of the prices at its ends. Steps take it as at least this."""
_FADED = 1e-3
"""Later tangents let that floor fade to this share, or prices just above 0 would take long."""
_RESCALE = 0.02
"""A smaller change in the curvature's scale is not worth setting the pivoting up again."""
_MOST_STEPS, _MOST_TANGENTS = 150, 8
"""Far more than a period that settles needs. After them the sparse form takes over."""
_MOST_CELLS = 10_000_000
"""The steps hold the matrix dense, and this is 80 MB."""


@dataclass(frozen=True)
class Guess:
    """An optimum, in terms that outlast a change of tangent, of period or of limits."""

    x: np.ndarray
    """The market's columns."""
    y: np.ndarray
    prices: np.ndarray
    """In the program's units."""
    reduced: np.ndarray | None = None
    """The reduced costs of `x`, which are 0 where it is free."""
    codes: np.ndarray | None = None
    """Of the limits that end `y`, unless those are the program's own."""

    def placed(self, program: Program, matrix: np.ndarray, codes: np.ndarray) -> Point:
        """In a program with these limits: a valid active set, with the last duals as margins."""
        width, market_width, y = program.width, len(self.x), self.y
        if self.codes is not None and not np.array_equal(self.codes, codes):
            first = len(y) - len(self.codes)
            known = dict(zip(self.codes.tolist(), y[first:].tolist(), strict=True))
            y = np.append(y[:first], [known.get(code, 0.0) for code in codes.tolist()])
        x = np.append(self.x, np.zeros(width - market_width))
        reduced = program.cost + program.quadratic * x - y @ matrix
        if self.reduced is None:
            below, above = x - program.lower, program.upper - x
            sign = np.where(below > above, -1.0, 1.0) * (np.minimum(below, above) < AT_BOUND)
            reduced[:market_width] = (sign * (np.abs(reduced) + AT_BOUND))[:market_width]
        else:
            reduced[:market_width] = self.reduced
        # The other columns are overloads, which are free where their limits' duals pay for them.
        reduced[market_width:] *= reduced[market_width:] > AT_BOUND
        lower, upper = _bounds(program)
        side = np.where(lower == upper, -1, -np.sign(np.append(reduced, y))).astype(int)
        side[np.isinf(np.where(side < 0, lower, upper))] = 0
        x = np.choose(side[:width] + 1, [program.lower, x, program.upper])
        y, activity = y * (side[width:] != 0), matrix @ x
        passed = (np.clip(activity, program.row_lower, program.row_upper) - activity) * (y != 0)
        overloads = (matrix[:, market_width:] * passed[:, None]).max(axis=0, initial=0.0)
        x[market_width:] = overloads * (side[market_width:width] == 0)
        return Point(np.append(x, activity), np.append(reduced, y), side)


class IteratedLossForm(LossFactorForm):
    """A tangent that finds the optimum with the true losses, and then answers for that optimum.

    `taken` counts the period's earlier tangents. On its first, all losses cost something.
    """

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
        self._first_guess = self._guess = guess
        self._taken, self._exact = taken, False
        self._remainder_mw = np.zeros(self.bus_count)
        self.curvature: Curvature | None = None
        """That of the last steps on a period's first tangent."""

    def move(self, network: Transmission) -> None:
        super().move(network)
        self._taken, self._exact, self._remainder_mw = 0, False, np.zeros(self.bus_count)

    def values(self, x: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
        return super().values(x, demand_mw + self._remainder_mw)

    def narrowed(self, face: Program, x: np.ndarray) -> Program:
        return self.with_same_losses(face, x)

    def frozen(self) -> LossFactorForm:
        return LossFactorForm(self.market, self.network, self.maps, self.around_mw)

    def refined(self, x: np.ndarray, demand_mw: np.ndarray) -> "IteratedLossForm | None":
        """The tangent at the optimum `x`, or None if this is it."""
        if self._exact:
            return None
        flow_mw = self.values(x[None], demand_mw)[0, : len(self.around_mw)]
        form = IteratedLossForm(
            self.market, self.network, self.maps, flow_mw, self._guess, self._taken + 1
        )
        form.curvature, self.curvature = self.curvature, None
        return form

    def iterate(self, program: Program, demand_mw: np.ndarray, layout: Layout) -> Solution:
        if program.height * program.width > _MOST_CELLS or self._taken > _MOST_TANGENTS:
            raise SolverError("The losses need the sparse form.")
        if self._taken == 1:  # go the same way, whenever a limit was found
            self._guess, self._remainder_mw = self._first_guess, np.zeros(self.bus_count)
        matrix = program.matrix.toarray()
        true = _TrueLosses(self, program, matrix, demand_mw, layout, self._guess.prices)
        start = self._guess.placed(program, matrix, layout.codes)
        point = self._settled(start, true, program, matrix)
        width, market_width = program.width, len(self._guess.x)
        x, y = np.clip(point.value[:width], program.lower, program.upper), point.dual[width:]
        # The signs of the guess's duals say what is held, so rounding must not turn any.
        signed = -point.side * np.maximum(np.abs(point.dual), SETTLED_PRICE**2)
        duals = np.where(np.equal(*_bounds(program)), point.dual, signed)
        self._guess = Guess(
            x[:market_width], duals[width:], true.prices, duals[:market_width], layout.codes
        )
        self._remainder_mw, self._exact = true.remainder_mw, true.on_tangent
        return Solution(x, y)

    def _settled(
        self, point: Point, true: "_TrueLosses", program: Program, matrix: np.ndarray
    ) -> Point:
        """Newton steps from `point`, until it is the optimum with the true losses."""
        least = LEAST_WORTH * self.market.scale[0]
        # In a new period the slack carries all of the change in demand, until the first step.
        balanced = bool(self._taken or self._remainder_mw.any())
        if self._remainder_mw.any():
            true.draw(self._remainder_mw)
        solver, margins, last_mw = None, point.dual, self.around_mw
        curvature, scale = None if self._taken else self.curvature, 1.0
        for step in range(_MOST_STEPS):
            point = true.at(point, None if self._taken else least, balanced=balanced or step > 0)
            if true.settled:
                self.curvature = self.curvature if self._taken else curvature
                return point
            weight = self._loss_weights(true.worth, least, step)
            wanted = (
                curvature.scale_for(self, weight, true.flow_mw - last_mw) if curvature else None
            )
            if curvature is None or wanted is None:
                curvature, wanted, solver = Curvature(self, weight), 1.0, None
            if solver is None or abs(wanted - scale) > _RESCALE:
                scale = wanted
                rows = partial(curvature.rows, scale=scale, quadratic=program.quadratic)
                solver = Pivoting(matrix, *_bounds(program), rows, point.side)
            point, last_mw = solver.solve(point, point.dual if step else margins), true.flow_mw
        raise SolverError("The losses did not settle.")

    def _loss_weights(self, worth: np.ndarray, least: float, step: int) -> np.ndarray:
        """The curvature of the cost of each branch's losses, which must be positive."""
        floor = least * (max(0.5**step, _FADED) if self._taken else 1.0)
        return self.maps.lossy.per_mw2 * np.maximum(worth, floor)


class _TrueLosses:
    """A tangent's program with the remainder of the losses put back.

    The remainder moves the flows that cause it, and its charge moves the prices that set it. Both
    effects are slight, so each call of `at` corrects them once.
    """

    settled: bool
    """Whether the last point was the optimum."""
    on_tangent: bool
    """And whether the remainder played no part in it."""
    flow_mw: np.ndarray
    worth: np.ndarray

    def __init__(
        self,
        form: LossFactorForm,
        program: Program,
        matrix: np.ndarray,
        demand_mw: np.ndarray,
        layout: Layout,
        prices: np.ndarray,
    ) -> None:
        self._form, self._program, self._matrix, self._layout = form, program, matrix, layout
        self._demand_mw, self._bounds, self.prices = demand_mw, _bounds(program), prices
        self._by_monitor = layout.weights.T
        self.remainder_mw = np.zeros(form.bus_count)
        self._drawn = np.zeros(len(form.network.names))
        """What the remainder adds to the monitored values."""
        self._charged: np.ndarray | None = None
        """What its charge adds to the prices."""

    def draw(self, remainder_mw: np.ndarray) -> None:
        self.remainder_mw, self._drawn = remainder_mw, self._form.moved_by(-remainder_mw)

    def at(self, point: Point, least: float | None, *, balanced: bool) -> Point:
        """The point with true activities and reduced costs, losses being worth `least` or more."""
        form, program, layout = self._form, self._program, self._layout
        lossy, branches = form.maps.lossy, len(form.around_mw)
        x, y = point.value[: program.width], point.dual[program.width :]
        linear_mw = LossFactorForm.values(form, x[None], self._demand_mw)[0, :branches]
        lag_mw, before_mw = np.inf, self.remainder_mw
        if balanced:
            self.draw(lossy.drawn_mw(linear_mw + self._drawn[:branches] - form.around_mw))
            lag_mw = np.abs(self.remainder_mw - before_mw).max()
        self.flow_mw = linear_mw + self._drawn[:branches]
        shift = np.zeros(program.height)
        shift[layout.balance] = -(form.balance @ self.remainder_mw)
        shift[layout.monitored] = layout.weights @ self._drawn

        on_monitors = self._by_monitor @ y[layout.monitored]
        of_rows = form.prices(y[None, layout.balance], on_monitors[None])[0]
        if self._charged is not None:
            self.prices = of_rows + self._charged
        self.worth = self.prices[lossy.grid.start] + self.prices[lossy.grid.end]
        per_mw = self.worth * (self.flow_mw - form.around_mw)
        if least is not None:
            per_mw += _top_up(self.worth, least, self.flow_mw)
        charge = np.zeros(len(self._drawn))
        charge[:branches] = -lossy.per_mw2 * per_mw
        self._charged = charged = form.per_bus(charge)
        lag = np.abs(of_rows + charged - self.prices).max()
        paid = form.per_column(charge, charged)
        reduced = program.cost + program.quadratic * x - y @ self._matrix
        reduced[: len(paid)] -= paid

        point = Point(np.append(x, self._matrix @ x + shift), np.append(reduced, y), point.side)
        off_mw, off = error_of(point, *self._bounds)
        noise = SETTLED_PRICE + ROUNDING_SHARE * np.abs(self.prices).max()
        self.settled = max(lag_mw, off_mw) < SETTLED_MW and max(lag, off) < noise
        self.on_tangent = (
            self.settled
            and max(np.abs(shift).max(), self.remainder_mw.max()) < SETTLED_MW
            and np.abs(np.append(charged, paid)).max() < 5 * noise
        )
        return point


def _bounds(program: Program) -> tuple[np.ndarray, np.ndarray]:
    return np.append(program.lower, program.row_lower), np.append(program.upper, program.row_upper)


def _top_up(worth: np.ndarray, least: float, flow_mw: np.ndarray) -> np.ndarray:
    """The charge on each flow, per unit of resistance, that makes its losses worth `least`.

    Where losses pay, the least of them is a stationary point, which only rounding would leave. So
    there the charge leans to one side by about a MW, and no two branches alike.
    """
    lean = np.clip(-worth - least, 0, least) * unlike(len(worth))
    return np.maximum(least - worth, 0) * flow_mw - lean
