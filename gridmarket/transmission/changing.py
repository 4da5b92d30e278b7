"""Any transmission model whose equations change in time, as when a branch goes out of service."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridmarket.case.order_book import OrderBook
from gridmarket.market.orders import Places
from gridmarket.solvers.program import Solution
from gridmarket.transmission.base import Form, Transmission
from gridmarket.transmission.limits import Limits

Stretches = list[tuple[range, Transmission]]


def in_turn(stretches: Stretches) -> Transmission:
    """One model for these runs of periods, which follow on from period 0 and share monitors."""
    return stretches[0][1] if len(stretches) == 1 else Changing(stretches)


class Changing(Transmission):
    """Hands each question to the model of its period."""

    def __init__(self, stretches: Stretches) -> None:
        self._stretches, self._first = stretches, stretches[0][1]
        for name in ("name", "names", "kinds", "outage_names", "losses", "control_count"):
            setattr(self, name, getattr(self._first, name))
        self.monitors = self._first.monitors
        if len(self.outage_names):
            self.contingencies = self._first.contingencies
        self.lower, self.upper = (
            np.vstack([np.broadcast_to(b, (len(span), b.shape[1])) for span, b in bounds])
            for bounds in (
                [(span, model.lower) for span, model in stretches],
                [(span, model.upper) for span, model in stretches],
            )
        )

    def stretches(self, count: int) -> Stretches:
        return self._stretches

    def during(self, periods: range | np.ndarray) -> Transmission:
        assert isinstance(periods, range)
        kept = []
        for span, model in self._stretches:
            if both := range(max(span.start, periods.start), min(span.stop, periods.stop)):
                kept.append((_moved(both, -periods.start), model.during(_moved(both, -span.start))))
        return in_turn(kept)

    def controls_of(
        self, book: OrderBook, places: Places, count: int, positions: int
    ) -> tuple[sp.csr_array, sp.csr_array]:
        return self._first.controls_of(book, places, count, positions)

    def flows(
        self, injection_mw: np.ndarray, control: np.ndarray | None = None, *, angles: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None]:
        found = [
            model.flows(injection_mw[at], None if control is None else control[at], angles=angles)
            for at, model in self._slices()
        ]
        return _joined([values for values, _ in found]), _joined([deg for _, deg in found])

    def sparse_form(self, form: Form) -> Form | None:
        return self._first.sparse_form(form)

    def refined(
        self,
        form: Form,
        solution: Solution,
        demand_mw: np.ndarray,
        prices: Callable[[], np.ndarray],
    ) -> Form | None:
        return self._first.refined(form, solution, demand_mw, prices)

    def losses_mw(self, values: np.ndarray) -> np.ndarray | None:
        return _joined([model.losses_mw(values[at]) for at, model in self._slices()])

    def cautions(self) -> Iterable[str]:
        return [text for _, model in self._stretches for text in model.cautions()]

    def weights(self, limits: Limits) -> sp.csr_array:
        parts, order = self._ask(limits, lambda model, _, part: model.weights(part))
        return sp.csr_array(sp.vstack(parts, format="csr"))[order]

    def bounds(self, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        parts, order = self._ask(limits, lambda model, _, part: model.bounds(part))
        lower, upper = np.hstack(parts)[:, order]
        return lower, upper

    def kinds_of(self, limits: Limits, bound: np.ndarray) -> np.ndarray:
        parts, order = self._ask(
            limits, lambda model, rows, part: model.kinds_of(part, bound[rows])
        )
        return np.concatenate(parts)[order]

    def applying(self, limits: Limits) -> Limits:
        return self._gathered(
            [model.applying(limits.during(span)[1]) for span, model in self._stretches]
        )

    def outage_limits(self, count: int) -> Limits:
        return self._gathered([model.outage_limits(len(span)) for span, model in self._stretches])

    def reached(
        self, values: np.ndarray, known: Limits, near: float = 0.0
    ) -> tuple[Limits, np.ndarray]:
        found = [
            model.reached(values[span.start : span.stop], known.during(span)[1], near)
            for span, model in self._stretches
        ]
        return self._gathered([part for part, _ in found]), _joined([share for _, share in found])

    def worst_outages(self, values: np.ndarray) -> Limits:
        return self._gathered([model.worst_outages(values[at]) for at, model in self._slices()])

    def _slices(self) -> Iterator[tuple[slice, Transmission]]:
        return ((slice(span.start, span.stop), model) for span, model in self._stretches)

    def _ask(
        self, limits: Limits, question: Callable[[Transmission, np.ndarray, Limits], Any]
    ) -> tuple[list[Any], np.ndarray]:
        """Each model's answer for its own limits, and the order that puts them back."""
        parts = [(model, *limits.during(span)) for span, model in self._stretches]
        parts = [entry for entry in parts if len(entry[1])] or parts[:1]
        order = np.argsort(np.concatenate([rows for _, rows, _ in parts]))
        return [question(*entry) for entry in parts], order

    def _gathered(self, parts: list[Limits]) -> Limits:
        pairs = zip(parts, self._stretches, strict=True)
        return Limits.join([part.in_periods(part.period + span.start) for part, (span, _) in pairs])


def _moved(span: range, by: int) -> range:
    return range(span.start + by, span.stop + by)


def _joined(parts: list[Any]) -> Any:
    return None if parts[0] is None else np.concatenate(parts)
