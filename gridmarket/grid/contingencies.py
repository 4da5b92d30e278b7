"""The list of outages to be secure against: branches, links and sellers that may fail."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case import Case
from gridmarket.case.arrays import selection
from gridmarket.case.names import line_between
from gridmarket.case.order_book import SELL, OrderBook
from gridmarket.case.periods import EVERY
from gridmarket.case.table import as_label
from gridmarket.errors import InputError, suggestion
from gridmarket.grid.grid import Grid, differences
from gridmarket.grid.topology import splitting


class Contingencies:
    """Named sets of items that fail together. Those that split an island are set apart.

    `item` and `owner` list each outage's items in turn. An item is a branch's row, or past the last
    branch one of `links` and then of `sellers`, which are places in the order book.
    """

    def __init__(self, grid: Grid, wanted: Mapping[str, Sequence[str]] | None = None) -> None:
        """With no `wanted`, each branch in service fails alone."""
        case, count = grid.case, len(grid.live)
        self._case, self._branch_count = case, count
        self.links = self.sellers = np.zeros(0, dtype=int)
        if wanted is None:
            names = case.table("branches")["branch"][grid.live]
            sets = list(np.flatnonzero(grid.live)[:, None])
        else:
            names, sets = np.array(list(wanted), dtype=object), self._find(wanted)
            live = np.append(grid.live, np.ones(len(self.links) + len(self.sellers), dtype=bool))
            sets = [items[live[items]] for items in sets]
        whole = np.append(case.table("branches")["circuits"] == 1, False)
        opened = (
            sets
            if wanted is None and whole[:-1].all()
            else [items[whole[np.minimum(items, count)]] for items in sets]
        )
        split = splitting(grid.start, grid.end, grid.live, opened)
        if len(stranded := count + np.flatnonzero(~self.trips(grid)[1])):
            split |= [np.isin(items, stranded).any() for items in sets]
        empty = np.array([not len(items) for items in sets], dtype=bool)
        self.islanding: np.ndarray = names[split]
        self.already_out: np.ndarray = names[empty]
        self.names: np.ndarray = names[~split & ~empty]
        kept = [sets[k] for k in np.flatnonzero(~split & ~empty)]
        self.item = np.concatenate([np.zeros(0, dtype=int), *kept])
        self.owner = np.repeat(np.arange(len(kept)), [len(items) for items in kept])
        self.first = np.searchsorted(self.owner, np.arange(len(kept) + 1))
        """Where each outage's items begin, and after the last where they end."""

    def __len__(self) -> int:
        return len(self.names)

    def items_of(self, outages: np.ndarray) -> np.ndarray:
        """The places in `item` of these outages, in turn."""
        sizes = self.first[outages + 1] - self.first[outages]
        return np.arange(sizes.sum()) + np.repeat(self.first[outages + 1] - sizes.cumsum(), sizes)

    def trips(self, grid: Grid) -> tuple[sp.csr_array, np.ndarray]:
        """For `links` and `sellers`: how injections change per MW lost, and whether they can.

        A link's MW move onto the AC grid. A seller's are picked up by the other sellers of its
        island, in proportion to their size.
        """
        if not len(self.links) and not len(self.sellers):
            return sp.csr_array((0, grid.bus_count)), np.zeros(0, dtype=bool)
        book, bus = self._book, self._book.positions.bus
        start, end = book.link_from[self.links], book.link_to[self.links]
        size_mw = np.where(
            grid.island[bus[self.sellers], None] == grid.island[bus], self._size_mw, 0
        )
        size_mw[np.arange(len(self.sellers)), self.sellers] = 0.0
        size_mw = np.where(np.isinf(size_mw).any(axis=1, keepdims=True), np.isinf(size_mw), size_mw)
        total_mw = size_mw.sum(axis=1)
        pickup = sp.csr_array(size_mw / np.where(total_mw > 0, total_mw, 1)[:, None])
        changes = [
            differences(start, end, grid.bus_count),
            pickup @ selection(bus, grid.bus_count) - selection(bus[self.sellers], grid.bus_count),
        ]
        possible = np.append(grid.island[start] == grid.island[end], total_mw > 0)
        return sp.vstack(changes, format="csr"), possible

    def _find(self, wanted: Mapping[str, Sequence[str]]) -> list[np.ndarray]:
        case, count = self._case, self._branch_count
        groups = [[as_label(name) for name in group] for group in wanted.values()]
        item = {name: row for row, name in enumerate(case.table("branches")["branch"])}
        if others := list(dict.fromkeys(n for group in groups for n in group if n not in item)):
            item |= {name: count + k for k, name in enumerate(self._add_failing(others))}
        return [np.unique([item[name] for name in group]).astype(int) for group in groups]

    def _add_failing(self, names: list[str]) -> list[str]:
        """Note these links and sellers, and return them in the order of their items."""
        self._book = book = OrderBook(self._case)
        self._size_mw = seller_sizes_mw(book)
        links = [name for name in names if name in set(book.link_names)]
        sellers = [name for name in names if name not in links]
        self.links = pd.Index(book.link_names).get_indexer(links)
        self.sellers = np.array([self._seller(name) for name in sellers], dtype=int)
        return [*links, *sellers]

    def _seller(self, name: str) -> int:
        book = self._book
        positions = np.flatnonzero(book.positions.participant == name)
        if not len(positions):
            known = [*self._case.table("branches")["branch"], *book.link_names]
            hint = suggestion(name, [*known, *book.positions.participant])
            raise InputError(f"There is no branch {name!r}, nor such a link or seller.{hint}")
        if len(positions) > 1 or book.positions.sign[positions[0]] != SELL:
            raise InputError(f"{name} cannot fail as a unit: it must only sell, and at one bus.")
        return int(positions[0])


def seller_sizes_mw(book: OrderBook) -> np.ndarray:
    """For each position: the most that it offers in any period, before availability and outages."""
    case, count = book.case, len(book.positions)
    constant = (case.period_of("orders") == EVERY).all() and not case.varies(
        "orders", "quantity_mw"
    )
    size_mw = np.zeros(count)
    for start in range(0, 1 if constant else len(case.periods), 100):
        steps = book.steps(case.span[start : start + (1 if constant else 100)])
        offered_mw = np.bincount(steps.period * count + steps.position, steps.quantity_mw)
        np.maximum.at(size_mw, np.arange(len(offered_mw)) % count, offered_mw)
    return np.where(book.positions.sign == SELL, size_mw, 0.0)


def find_branches(case: Case, names: Sequence[str]) -> np.ndarray:
    """The rows of these branches, each by its name or as FROM-TO."""
    labels = case.table("branches")["branch"]
    known, parts = set(labels), case.parts
    texts = [as_label(name) for name in names]
    texts = [t if t in known else (line_between(parts, t) or (t,))[0] for t in texts]
    place = pd.Index(labels).get_indexer(texts)
    for k in np.flatnonzero(place < 0)[:1]:
        raise InputError(f"There is no branch {names[k]!r}.{suggestion(names[k], labels)}")
    return place
