"""One cleared period, and how far it bends under one more injection.

Every quantity is a change from the cleared period. `way` is −1 for load and +1 for generation.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.clearing.cleared import ClearedSpan
from gridmarket.solvers.continuous import Continuous
from gridmarket.solvers.program import Infeasible, Program, Solution
from gridmarket.studies.headroom.levers import ENDLESS_MW, Levers, Moves
from gridmarket.transmission.limits import Limits

PRECISION_MW = 1e-3
_FULL_MW = 1e-4
_ROWS_A_ROUND = 40
_PER_MW, _PER_MOVE = 1e3, 1e-3
"""What an added MW gains, and a token cost that keeps idle levers from overloading other lines."""


@dataclass(frozen=True)
class Stop:
    """Where more stops, and at which limit. With no `name`, supply or demand has run out."""

    mw: float
    name: str = ""
    outage: str = ""
    rows: tuple[int, ...] = ()
    """Of the room's limits, those that hold it."""
    per_row: tuple[float, ...] = ()
    per_lever: np.ndarray | None = None
    """The MW that it would gain per MW more of each of those, and per MW that a lever moves."""


@dataclass(frozen=True)
class _Optimum:
    mw: float
    change: np.ndarray
    """Of the monitored values."""
    rows: np.ndarray
    per_row: np.ndarray
    per_lever: np.ndarray
    per_link: np.ndarray
    """What one more MW of each row, lever and link's limit is worth."""
    was_full: np.ndarray
    """Which links were at that limit before."""
    cost: float = 0.0


class Room:
    """Σ over an island of moves + way × mw = 0, and each limit's change ≤ its `slack_mw`.

    A limit that was passed already may not be passed further.
    """

    def __init__(self, levers: Levers, cleared: ClearedSpan, now: int, moves: Moves) -> None:
        self._levers, self._moves, one = levers, moves, range(now, now + 1)
        self._network = network = cleared.network.during(one)
        self._values, self._link_mw = cleared.values[now], cleared.link_mw[now]
        self._links = levers.book.links(cleared.span[now : now + 1])
        self._injection, self._controls = levers.effects(network, self._links)
        self._balance = sp.csr_array(network.balance @ self._injection.T)
        self._at_rest = network.monitored(np.zeros((1, len(network.group))))[0]
        self.limits, self.slack_mw, self._size_mw = Limits.none(), np.zeros(0), np.zeros(0)
        self.weights = sp.csr_array((0, len(network.names)))
        self._factors: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        pricing = cleared.pricing.during(one)
        self._track(replace(pricing.limits, side=np.where(pricing.shadow_prices > 0, 1, -1)))
        self._priced = self._useful = np.arange(len(self.limits))

    def most(self, bus: int, way: int) -> Stop:
        """The most that any redispatch makes room for."""
        moves, count = self._moves, self._levers.count
        room = [np.bincount(moves.lever, side, count) for side in (moves.up, moves.down)]
        cost = np.append(np.full(2 * count, _PER_MOVE), -_PER_MW)
        program = Program.of(cost, 0.0, np.concatenate([*room, [ENDLESS_MW / 2]]))
        columns = selection(np.tile(np.arange(count), 2), count, np.repeat([1.0, -1.0], count))
        best = self._optimum(program, columns, bus, way, self._useful, Continuous())
        if best.mw > ENDLESS_MW / 2 - 1:
            return Stop(np.inf)
        holding = best.per_row > 1e-6 * _PER_MW
        self._useful = np.union1d(self._priced, best.rows[holding])
        return replace(
            self._stop(best, best.per_row, best.per_link, 0.05 * _PER_MW),
            rows=tuple(best.rows[holding]),
            per_row=tuple(best.per_row[holding] / _PER_MW),
            per_lever=best.per_lever / _PER_MW,
        )

    def first_limit(self, bus: int, way: int, most_mw: float) -> Stop | None:
        """Where the cheapest redispatch first meets a limit that had room, if before `most_mw`."""
        moves, solver, rows = self._moves, Continuous(), self._priced
        columns = selection(moves.lever, self._levers.count)
        free = replace(Program.of(moves.price, -moves.down, moves.up), quadratic=moves.slope)
        clear = [(0.0, 0 * self._values)]

        def stopped(mw: float) -> Stop | None:
            nonlocal rows
            try:
                program = free.with_columns(np.zeros(1), mw, mw)
                best = self._optimum(program, columns, bus, way, rows, solver)
            except Infeasible:
                return Stop(mw)
            rows = best.rows
            per_row = best.per_row * (self.slack_mw[rows] > _FULL_MW)
            stop = self._stop(best, per_row, best.per_link * ~best.was_full, 1e-6)
            if not stop.name:
                clear.append((mw, best.change))
            return stop if stop.name else None

        # A limit may bind and come free again, so the way up is sampled too.
        on_the_way = [mw for share in (1 / 16, 1 / 4, 1 / 2, 3 / 4) if (mw := share * most_mw) > 1]
        trials = map(stopped, [*on_the_way, most_mw])
        stop, guessing = next(filter(None, trials), None), True
        while stop and stop.mw - clear[-1][0] > PRECISION_MW:
            low_mw = clear[-1][0]
            mw = self._extended(clear) - PRECISION_MW / 3 if guessing else np.inf
            guessed = mw < stop.mw - PRECISION_MW / 2
            nearer = stopped(
                max(mw, low_mw + 0.9 * PRECISION_MW) if guessed else (low_mw + stop.mw) / 2
            )
            # Halving follows a guess that overshoots, and every few that fall short.
            guessing = not guessed or (not nearer and len(clear) % 4 > 0)
            stop = nearer or stop
        return stop and replace(stop, mw=clear[-1][0])

    def first_estimates(self, buses: np.ndarray, ways: np.ndarray, near: float) -> np.ndarray:
        """`first_limit` of many buses, were today's marginal orders to stay marginal."""
        self._track(self._network.reached(self._values[None], self.limits, near)[0])
        moves, rows = self._moves, np.flatnonzero(self.slack_mw > _FULL_MW)
        marginal = moves.select((moves.up > _FULL_MW) & (moves.down > _FULL_MW))
        if not len(rows) or not len(marginal.lever):
            return np.full(len(buses), np.inf)
        ease = np.maximum(marginal.slope, 1e-9) ** -0.5
        per_lever, per_bus = self._rows(self._priced)
        held = np.vstack([self._balance.toarray(), per_lever])[:, marginal.lever] * ease
        pushed = np.vstack([self._network.balance[:, buses].toarray(), per_bus[:, buses]])
        response = ease[:, None] * np.linalg.lstsq(held, -pushed)[0]
        per_lever, per_bus = self._rows(rows)
        rate = (per_lever[:, marginal.lever] @ response + per_bus[:, buses]) * ways
        return np.where(rate > 1e-6, self.slack_mw[rows, None] / rate.clip(1e-6), np.inf).min(
            axis=0
        )

    def _extended(self, clear: list[tuple[float, np.ndarray]]) -> float:
        """Where the line through the last two clear points meets a limit that had room."""
        if len(clear) < 2:
            return np.inf
        (before_mw, before), (last_mw, last) = clear[-2:]
        rate = self.weights @ (last - before) / (last_mw - before_mw)
        own = (rate > 1e-7) & (self.slack_mw > _FULL_MW)
        left_mw = self.slack_mw - self.weights @ last
        return last_mw + (left_mw[own] / rate[own]).min(initial=np.inf)

    def _stop(
        self, best: _Optimum, per_row: np.ndarray, per_link: np.ndarray, least: float
    ) -> Stop:
        """Names the limit of which one more MW is worth most."""
        worth = np.concatenate([per_row, per_link, [least]])
        if (place := int(worth.argmax())) == len(worth) - 1:
            return Stop(best.mw)
        if place >= len(per_row):
            return Stop(best.mw, self._levers.book.link_names[place - len(per_row)])
        row, network = best.rows[place], self._network
        outage = np.append(network.outage_names, "")[self.limits.outage[row]]
        return Stop(best.mw, network.names[self.limits.monitor[row]], outage, (row,))

    def _optimum(
        self,
        program: Program,
        columns: sp.csr_array,
        bus: int,
        way: int,
        rows: np.ndarray,
        solver: Continuous,
        branchings: int = 3,
    ) -> _Optimum:
        """Adds limits until none is passed. `columns` maps all but the last, the MW, to levers."""
        stated = program
        added = way * self._network.balance[:, [bus]]
        program = program.with_rows(sp.hstack([self._balance @ columns.T, added]), 0.0, 0.0)
        new, places, rows = rows, np.zeros(0, dtype=int), rows[:0]
        while True:
            per_lever, per_bus = self._rows(new)
            places, rows = (
                np.append(places, program.height + np.arange(len(new))),
                np.append(rows, new),
            )
            matrix = np.column_stack([per_lever @ columns.T, way * per_bus[:, bus]])
            program = program.with_rows(sp.csr_array(matrix), -np.inf, self.slack_mw[new])
            solution = solver.solve(program)
            moved = solution.x[:-1] @ columns
            change = self._change(moved, bus, way * solution.x[-1])
            if len(new := self._passed(change, rows)):
                continue
            pairs, now_mw = self._sent_both_ways(moved)
            if not pairs.size:
                price = (program.cost + program.quadratic * solution.x)[:-1] @ columns
                best = self._read(solution, moved, change, rows, places, price, first=stated.height)
                return replace(best, cost=program.objective(solution.x))
            break
        # A lossy link may not burn power. Try a few each way, then close each one's lesser way.
        found = []
        for closed in pairs[:, :1] if branchings else pairs[:1]:
            one_way = stated.with_rows(sp.csr_array(columns.T)[closed], -np.inf, -now_mw[closed])
            with suppress(Infeasible):
                found.append(
                    self._optimum(one_way, columns, bus, way, rows, solver, max(branchings - 1, 0))
                )
        if not found:
            raise Infeasible
        return min(found, key=lambda best: best.cost)

    def _read(
        self,
        solution: Solution,
        moved: np.ndarray,
        change: np.ndarray,
        rows: np.ndarray,
        places: np.ndarray,
        own_price: np.ndarray,
        first: int,
    ) -> _Optimum:
        flows, links, y = self._levers.link_flows, self._links, solution.y
        per_lever = (
            y[first : first + self._balance.shape[0]] @ self._balance
            + y[places] @ self._rows(rows)[0]
        )
        ends_mw = np.array([links.min_mw[0], links.max_mw[0]])
        was, now = (
            abs(ends_mw - mw) < _FULL_MW for mw in (self._link_mw, self._link_mw + flows @ moved)
        )
        per_link = now.any(axis=0) * (abs(flows) @ abs(per_lever - own_price))
        return _Optimum(
            solution.x[-1], change, rows, -y[places], per_lever, per_link, (was & now).any(axis=0)
        )

    def _sent_both_ways(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levers of the links that do, the lesser direction first, and what each lever sent."""
        places, two_way = self._levers.places, np.flatnonzero(self._levers.book.two_way)
        pairs = np.array(
            [places.sent.start + two_way, places.sent_back.start + np.arange(len(two_way))]
        )
        now_mw = np.bincount(self._moves.lever, self._moves.now, self._levers.count)
        sent_mw = (now_mw + moved)[pairs]
        pairs = np.where(sent_mw[0] < sent_mw[1], pairs, pairs[::-1])
        return pairs[:, sent_mw.min(axis=0) > _FULL_MW], now_mw

    def _change(self, moved: np.ndarray, bus: int, mw: float) -> np.ndarray:
        injection_mw = moved @ self._injection
        injection_mw[bus] += mw
        control = (moved @ self._controls)[None] if self._network.control_count else None
        return self._network.monitored(injection_mw[None], control)[0] - self._at_rest

    def _passed(self, change: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The limits that are passed most, of those not among `rows`."""
        while True:
            found, share = self._network.reached((self._values + change)[None], self.limits)
            self._track(found := found.select(share > 1e-7))
            share = (self.weights @ change - self.slack_mw) / self._size_mw
            share[rows] = 0.0
            if (count := np.count_nonzero(share > 1e-7)) or not len(found):
                return np.argsort(-share)[: min(count, _ROWS_A_ROUND)]

    def _track(self, limits: Limits) -> None:
        if not len(limits):
            return
        weights = sp.diags_array(1.0 * limits.side) @ self._network.weights(limits)
        lower, upper = self._network.bounds(limits)
        bound_mw = np.where(limits.side > 0, upper, -lower)
        self.limits = Limits.join([self.limits, limits])
        self.weights = sp.vstack([self.weights, weights], format="csr")
        self.slack_mw = np.append(self.slack_mw, (bound_mw - weights @ self._values).clip(0))
        self._size_mw = np.append(self._size_mw, np.abs(bound_mw) + 1)

    def _rows(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What these limits gain per unit of each lever, and per MW injected at each bus."""
        network = self._network
        if new := [row for row in rows.tolist() if row not in self._factors]:
            weights = self.weights[new].toarray()
            per_bus = network.sensitivities(weights)
            per_lever = per_bus @ self._injection.T
            if network.control_count:
                per_lever += network.control_sensitivities(weights, per_bus) @ self._controls.T
            for values in (per_lever, per_bus):
                values[np.abs(values) < 1e-10] = 0.0
            self._factors |= zip(new, zip(per_lever, per_bus, strict=True), strict=True)
        per_lever, per_bus = (
            np.array([self._factors[row][k] for row in rows.tolist()]).reshape(len(rows), width)
            for k, width in enumerate((self._levers.count, len(network.group)))
        )
        return per_lever, per_bus
