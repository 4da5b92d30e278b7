"""Blocks against their own terms, the dispatch, and the block rule."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.audit.evidence import Evidence
from gridmarket.audit.proof import Choice, Proof
from gridmarket.audit.rules import Rule
from gridmarket.case.arrays import first_of
from gridmarket.case.order_book import signs
from gridmarket.case.periods import EVERY, FLEXIBLE


class BlockCheck:
    """`traded_mw` is periods × positions. Money is per hour of a period of the mean length."""

    def __init__(self, seen: Evidence) -> None:
        self._seen, case, table = seen, seen.case, seen.case.table("blocks")
        self.traded_mw: np.ndarray | float = 0.0
        self.costs = (np.zeros(0, dtype=object), np.zeros(0))
        """The owner of each block, and what the accepted part costs it over the span."""
        block, names = pd.factorize(table["block"])
        self._names, self._heads = np.asarray(names, dtype=object), table.select(first_of(block))
        if not len(table):
            return
        found, positions = seen.dispatch.table("blocks").set_index("block"), seen.cleared.positions
        self._ratio, taken_in = (found[c][names].to_numpy() for c in ("ratio", "flexible_period"))
        owners = np.where(table["participant"] == "", table["block"], table["participant"])
        self._owners = owners[first_of(block)]
        self._parent = pd.Index(names).get_indexer(self._heads["parent"])
        keys = zip(positions.participant, positions.bus, positions.sign, strict=True)
        place = {key: k for k, key in enumerate(keys)}
        when, bus, sign = case.period_of("blocks"), case.bus_of("blocks"), signs(table)
        stated_mw, price = (seen.dispatch.stated("blocks", c) for c in ("quantity_mw", "price"))
        quantity_mw = stated_mw * case.share_left(owners, case.span)
        margin = sign * (seen.cleared.pricing.prices[:, bus] - price)
        risk = sign * seen.risk_charge(owners, links=False) + np.zeros(margin.shape)
        rates = np.array([margin, risk, np.ones(margin.shape), sign * price])
        counted_mw = quantity_mw * seen.counted_h / seen.counted_h.mean()
        traded_mw, sums = np.zeros(seen.dispatch.shape), np.zeros((4, len(names)))
        for row, k in enumerate(block):
            periods = np.arange(len(margin)) if when[row] == EVERY else when[[row]]
            if when[row] == FLEXIBLE:
                best = (margin[:, row] * counted_mw[:, row]).argmax()
                periods = np.array([case.periods.index(taken_in[k]) if self._ratio[k] else best])
            position = place[owners[row], bus[row], sign[row]]
            traded_mw[periods, position] += self._ratio[k] * quantity_mw[periods, row]
            sums[:, k] += rates[:, periods, row] @ counted_mw[periods, row]
        self.traded_mw, (self._margin, self._risk, self._size_mw, cost) = traded_mw, sums
        self.costs = self._owners, self._ratio * cost * seen.counted_h.mean()

    def choose(self, proof: Proof) -> None:
        """An accepted block chooses its ratio, up to that of a parent which has no minimum."""
        if not len(self._names):
            return
        size_mw, taken = np.maximum(self._size_mw, 1e-9), self._ratio > 0
        least = self._heads["min_ratio"]
        gaining = ("block {} is cut in the money", "block {} is taken out of the money")
        beyond = "block {} is accepted in too small or large a ratio"
        choice = Choice(
            names=self._names,
            amount=(self._ratio * size_mw)[None],
            low=taken * least * size_mw,
            high=taken * size_mw,
            gain=((self._margin - self._risk) / size_mw)[None],
            counted_h=self._seen.counted_h.mean(keepdims=True),
            words=(beyond, beyond, *gaining),
            excused=self._seen.excused(self._owners),
        )
        mw, follows = proof.choose(choice), (self._parent >= 0) & (least[self._parent] == 0)
        ahead_mw = mw - mw.of(self._parent) * (size_mw / size_mw[self._parent])
        words = "block {} passes the ratio of its parent"
        proof.require(Rule(ahead_mw, np.where(follows, 0.0, np.inf)[None], self._names, words))

    def faults(self, rule: str) -> Iterator[str]:
        if not len(self._names):
            return
        ratio, parent, group = self._ratio, self._parent, self._heads["exclusive_group"]
        accepted_in = Counter(group[(ratio > 0) & (group != "")])
        family, family_mw = defaultdict[int, float](float), defaultdict[int, float](float)
        for k, name in enumerate(self._names):
            if ratio[k] and parent[k] >= 0 and not ratio[parent[k]]:
                yield f"block {name} is accepted without its parent"
            if accepted_in[group[k]] > 1:
                yield f"several blocks of the group {group[k]} are accepted"
            member = k
            while member >= 0:
                family[member] += ratio[k] * self._margin[k]
                family_mw[member] += self._size_mw[k]
                member = parent[member]
        for k, name in enumerate(self._names):
            tolerance, margin = 1e-4 + 1e-6 * family_mw[k], self._margin[k]
            if rule == "no-loss" and family[k] < -tolerance:
                yield f"block {name} and its descendants lose {-family[k]:.6g} under no-loss"
            free = (
                not ratio[k] and (parent[k] < 0 or ratio[parent[k]]) and not accepted_in[group[k]]
            )
            if rule == "no-reject" and free and margin > tolerance:
                yield f"block {name} is rejected {margin:.6g} in the money under no-reject"
