"""Finds each bus's worst period: by trying every one, or those that a screen picks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

import numpy as np

from gridmarket.case.order_book import OrderBook
from gridmarket.clearing.control import Progress
from gridmarket.grid.states import GridStates, Recent
from gridmarket.horizon.collector import LiveResult
from gridmarket.studies.headroom.levers import ENDLESS_MW, Levers, Moves
from gridmarket.studies.headroom.room import PRECISION_MW, Room, Stop
from gridmarket.transmission.base import Transmission
from gridmarket.transmission.limits import Limits

_ROUNDS = 8
_NEAR = 0.05
_TIGHTEST_PERIODS = 100
_MAIN_LIMITS = 12
_FELT = 0.03
"""A planned outage gets a try of its own if the branch carries this share of a bus's MW."""

Tries = Iterable[tuple[int, int]]
"""Pairs of a period and a request, which is a place in `buses` and `ways`."""
Worst = list[tuple[Stop, int]]


class HeadroomSearch:
    """`most` and `first` hold each request's least room so far, and its period."""

    def __init__(
        self, result: LiveResult, buses: np.ndarray, ways: np.ndarray, progress: Progress
    ) -> None:
        self._result, self._buses, self._ways, self._progress = result, buses, ways, progress
        self._book: OrderBook = result.book
        self._levers, self._moves = Levers(result), Recent[Moves](2)
        self._starts = [span.start for span in result.cleared_spans.periods]
        self._slack = Recent[np.ndarray](500)
        self.most: Worst = [(Stop(np.inf), -1)] * len(buses)
        self.first: Worst = []
        self.tried: set[int] = set()

    def through_every_period(self) -> None:
        tries = [(period, k) for period in self._book.case.span for k in range(len(self._buses))]
        self._run(tries, self._try_most, follow=False)
        self.first = list(self.most)
        self._run(tries, self._try_first, follow=False)

    def through_screened_periods(self) -> None:
        """Starts where the grid is stressed, and follows each answer to a worse period."""
        self._run(self._stressed(), self._try_most, follow=True)
        self.first = list(self.most)
        self._run(self._about_to_bind(), self._try_first, follow=True)

    def _run(
        self, tries: Tries, attempt: Callable[[Room, int, int], Stop | None], *, follow: bool
    ) -> None:
        done: set[tuple[int, int]] = set()
        for _ in range(_ROUNDS):
            waiting = defaultdict(list)
            for period, k in sorted(set(tries) - done):
                waiting[period].append(k)
            done.update(tries)
            tries = further = list[tuple[int, int]]()
            for number, (period, requests) in enumerate(waiting.items()):
                text = f"Finding headroom in period {number + 1:,} of {len(waiting):,}"
                self._progress(text, number / len(waiting))
                room = self._room(period)
                self.tried.add(period)
                for k in requests:
                    if (stop := attempt(room, period, k)) and follow:
                        further += [(worse, k) for worse in self._worse(room, period, k, stop)]

    def _try_most(self, room: Room, period: int, k: int) -> Stop:
        stop = room.most(self._buses[k], self._ways[k])
        if stop.mw < self.most[k][0].mw - PRECISION_MW / 10:
            self.most[k] = stop, period
        return stop

    def _try_first(self, room: Room, period: int, k: int) -> Stop | None:
        most_mw = min(self.first[k][0].mw, ENDLESS_MW / 2) - PRECISION_MW
        stop = room.first_limit(self._buses[k], self._ways[k], most_mw) if most_mw > 0 else None
        if stop and not stop.name:  # nothing can meet the limits in a period that was passed over
            stop = self._try_most(room, period, k)
        if stop and stop.mw < self.first[k][0].mw:
            self.first[k] = stop, period
        return stop

    def _room(self, period: int) -> Room:
        place = int(np.searchsorted(self._starts, period, side="right")) - 1
        cleared = self._result.cleared_spans[place]
        moves, now = (
            self._moves.get(place, partial(self._levers.moves, cleared)),
            period - cleared.span.start,
        )
        return Room(self._levers, cleared, now, moves.select(np.flatnonzero(moves.period == now)))

    def _stressed(self) -> Tries:
        """The highest demand for load and the lowest for generation, also under near outages."""
        case = self._book.case
        demand_mw = self._result.periods["volume_mwh"].to_numpy() / case.calendar.counted_h
        states, everyone = GridStates(case), np.arange(len(self._buses))
        grid = states.base
        spread = 1 / np.bincount(grid.island)[grid.island]
        groups = [(np.arange(len(demand_mw)), everyone)]
        for state in np.unique(states.state):
            periods = np.flatnonzero(states.state == state)
            opened = np.flatnonzero(
                case.share_left(
                    case.table("branches")["branch"], case.span[periods[0] : periods[0] + 1]
                )[0]
                == 0
            )
            if len(opened):
                factors = grid.sensitivities(grid.flow_map[opened].toarray())
                factors -= (factors @ spread)[:, None] * (
                    grid.island[grid.start[opened], None] == grid.island
                )
                groups.append(
                    (periods, everyone[np.abs(factors[:, self._buses]).max(axis=0) > _FELT])
                )
        return [
            (int(periods[np.argmin(self._ways[k] * demand_mw[periods])]), k)
            for periods, requests in groups
            for k in requests.tolist()
        ]

    def _about_to_bind(self) -> Tries:
        """Of the periods in which a limit is nearly full, those in which each bus fills one."""
        nearest = np.full(len(self._book.case.periods), -np.inf)
        for span, model, values in self._stretches:
            limits, share = model.reached(values, Limits.none(), _NEAR)
            np.maximum.at(nearest, span.start + limits.period[share < -1e-6], share[share < -1e-6])
        periods = np.sort(np.argsort(-nearest)[:_TIGHTEST_PERIODS])
        periods = periods[np.isfinite(nearest[periods])].tolist()
        tries = [(max(period, 0), k) for k, (_, period) in enumerate(self.most)]
        if periods:
            mw = np.array(
                [self._room(t).first_estimates(self._buses, self._ways, _NEAR) for t in periods]
            )
            best = np.argsort(mw, axis=0, kind="stable")[:3]
            tries += [(periods[t], k) for (_, k), t in np.ndenumerate(best) if mw[t, k] < np.inf]
        return tries

    def _worse(self, room: Room, period: int, k: int, stop: Stop) -> Iterator[int]:
        """Periods in which the same limits leave less room. By duality, such a period is worse."""
        if stop.per_lever is not None:
            up, down = self._lever_room
            bound_mw = up @ stop.per_lever.clip(0) - down @ stop.per_lever.clip(max=0)
            for place in np.argsort(stop.per_row)[-_MAIN_LIMITS:]:
                bound_mw += stop.per_row[place] * self._slack_mw(room, stop.rows[place])
            bound_mw += stop.mw - bound_mw[period]
            lowest = np.argsort(bound_mw, kind="stable")[:2]
            yield from lowest[bound_mw[lowest] < self.most[k][0].mw - PRECISION_MW].tolist()
        elif stop.rows:
            slack_mw = self._slack_mw(room, stop.rows[0])
            less = np.flatnonzero((slack_mw > PRECISION_MW) & (slack_mw < slack_mw[period]))
            yield from less[np.argsort(slack_mw[less], kind="stable")[:2]].tolist()

    def _slack_mw(self, room: Room, row: int) -> np.ndarray:
        """In each period, the room on one of a room's limits."""
        limit, weights = room.limits.select(np.array([row])), room.weights[[row]]

        def over_time() -> np.ndarray:
            parts = []
            for span, model, values in self._stretches:
                each = limit.select(np.zeros(len(span), dtype=int)).in_periods(np.arange(len(span)))
                bound_mw = limit.side * model.bounds(each)[int(limit.side[0] > 0)]
                parts.append(bound_mw - values[:, weights.indices] @ weights.data)
            return np.concatenate(parts).clip(0, ENDLESS_MW)

        return self._slack.get(
            (limit.monitor[0], limit.outage[0], limit.side[0], weights.data.tobytes()), over_time
        )

    @cached_property
    def _stretches(self) -> list[tuple[range, Transmission, np.ndarray]]:
        return [
            (cleared.span[own.start : own.stop], model, cleared.values[own.start : own.stop])
            for cleared in self._result.cleared_spans
            for own, model in cleared.network.stretches(len(cleared.span))
        ]

    @cached_property
    def _lever_room(self) -> np.ndarray:
        """(Up, down) × periods × levers."""
        count, parts = self._levers.count, []
        for cleared in self._result.cleared_spans:
            moves, size = self._levers.moves(cleared), len(cleared.span) * count
            cell = moves.period * count + moves.lever
            room = [np.bincount(cell, side, size) for side in (moves.up, moves.down)]
            parts.append(np.reshape(room, (2, -1, count)))
        return np.concatenate(parts, axis=1)
