"""The quantities that every market chooses, with their bounds and prices.

They stand in one vector: each period's steps, then what links send, then what two-way links send
back, then the phase shifts that the market sets.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridmarket.case.order_book import Links, OrderBook, SpanInputs
from gridmarket.market.step_bounds import Bounds, step_bounds


@dataclass(frozen=True)
class Places:
    """Where each kind of quantity stands in the vector. Within a kind they run period by period."""

    steps: slice
    sent: slice
    sent_back: slice
    shifts: slice

    @classmethod
    def of(cls, book: OrderBook, step_count: int, period_count: int) -> "Places":
        widths = (len(book.link_names), int(book.two_way.sum()), len(book.shifters))
        edges = np.cumsum([0, step_count, *(period_count * width for width in widths)]).tolist()
        return cls(*map(slice, edges, edges[1:]))

    @property
    def width(self) -> int:
        return self.shifts.stop + 1

    @property
    def links(self) -> slice:
        return slice(self.sent.start, self.sent_back.stop)


@dataclass(frozen=True)
class Orders:
    """Choosing q between `lower` and `upper` costs price × q + slope × q² / 2 an hour."""

    places: Places
    bounds: Bounds
    lower: np.ndarray
    upper: np.ndarray
    price: np.ndarray
    slope: np.ndarray
    period: np.ndarray


def orders_of(book: OrderBook, inputs: SpanInputs) -> Orders:
    steps, links, span, two_way = inputs.steps, inputs.links, inputs.span, book.two_way
    bounds = step_bounds(book, steps, span)
    least_mw, most_mw = (
        np.where(two_way, np.maximum(mw, 0), mw) for mw in (links.min_mw, links.max_mw)
    )
    least_back_mw, most_back_mw = (
        np.maximum(-mw[:, two_way], 0) for mw in (links.max_mw, links.min_mw)
    )
    least_deg, most_deg = (
        book.case.values("branches", f"shift_{end}_deg", span)[:, book.shifters]
        for end in ("min", "max")
    )
    free = np.zeros(least_deg.shape)

    def joined(*parts: np.ndarray) -> np.ndarray:
        # A last, idle entry spares cvxpy an empty variable.
        return np.concatenate([*(part.ravel() for part in parts), np.zeros(1, parts[0].dtype)])

    return Orders(
        Places.of(book, len(steps), len(span)),
        bounds,
        joined(bounds.lower_mw, least_mw, least_back_mw, least_deg),
        joined(bounds.most_mw, most_mw, most_back_mw, most_deg),
        joined(steps.sign * steps.price, links.price, links.price[:, two_way], free),
        joined(steps.sign * steps.slope, links.price_slope, links.price_slope[:, two_way], free),
        joined(steps.period, *(np.indices(mw.shape)[0] for mw in (least_mw, least_back_mw, free))),
    )


def link_flows(book: OrderBook, places: Places, width: int) -> sp.csr_array:
    """(period, link) × quantities: flow = sent − sent back."""
    size = places.sent.stop - places.sent.start
    back = np.flatnonzero(np.resize(book.two_way, size))
    signs = np.repeat([1.0, -1.0], [size, len(back)])
    cells = (np.append(np.arange(size), back), np.arange(places.links.start, places.links.stop))
    return sp.csr_array((signs, cells), (size, width))


def link_injections(book: OrderBook, links: Links, places: Places, width: int) -> sp.csr_array:
    """(period, bus) × quantities: a link takes what it sends, and delivers its share of that."""
    starts = np.arange(len(links.min_mw))[:, None] * book.bus_count
    back = book.two_way
    leaves = np.append(starts + book.link_from, starts + book.link_to[back])
    arrives = np.append(starts + book.link_to, starts + book.link_from[back])
    shares = np.concatenate(
        [np.full(len(leaves), -1.0), links.delivered.ravel(), links.delivered[:, back].ravel()]
    )
    columns = np.tile(np.arange(places.links.start, places.links.stop), 2)
    shape = (len(starts) * book.bus_count, width)
    return sp.csr_array((shares, (np.append(leaves, arrives), columns)), shape)
