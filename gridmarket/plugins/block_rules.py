"""Which blocks to accept when prices must justify the choice."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridmarket.clearing.discrete.search import Candidate, Search
from gridmarket.errors import InfeasibleError, SolverError
from gridmarket.plugins.block_book import BlockBook

MONEY = 1e-5
"""A surplus this small is rounding."""

_EFFORT = 6000
"""With no time limit, a search makes this many proposals divided by the number of options."""
_FEW_OPTIONS = 150
_NODES = 400
_IMPROVEMENTS = 40


class _Rule:
    """The greatest welfare among the schedules whose valid prices can meet a rule.

    The best schedule that is not yet excluded gives a bound. If it breaks the rule it is excluded,
    and repaired into one that keeps the rule. The search ends when the two meet.
    """

    name = ""

    def __init__(self, search: Search, book: BlockBook, accept: Any, ratio: Any) -> None:
        self.search, self.book, self.accept, self.ratio = search, book, accept, ratio
        self._tried: dict[bytes, Candidate | None] = {}

    def conditions(self, candidate: Candidate) -> tuple[np.ndarray, sp.csr_array]:
        """Who is tested, and for each the weights on options whose margins must sum to ≥ 0."""
        raise NotImplementedError

    def mended(self, taken: np.ndarray, culprit: int) -> np.ndarray:
        """The decisions after removing one breach."""
        raise NotImplementedError

    def involved(self, culprit: int) -> np.ndarray:
        """The blocks whose own decisions could remove a breach."""
        raise NotImplementedError

    def gains(self, candidate: Candidate, taken: np.ndarray) -> np.ndarray:
        """For each option, about what flipping it would add to welfare; 0 if it may not flip."""
        raise NotImplementedError

    def best(self) -> Candidate | None:
        search, options = self.search, len(self.book.block)
        rounds = (
            2**options + 1 if search.has_time_limit or options <= 12 else max(_EFFORT // options, 3)
        )
        best, optimum = None, None
        nodes = None if search.has_time_limit or options <= _FEW_OPTIONS else _NODES
        while (proposal := search.best(nodes=nodes if best else None)) is not None:
            optimum, rounds = optimum or proposal, rounds - 1
            kept = self._keeps(proposal)
            found = proposal if kept else self._repaired(proposal)
            if found is not None and (best is None or found.welfare > best.welfare):
                best = found if kept or search.proved(found) else self._improved(found)
            if (
                kept
                or search.stopped
                or (best is not None and (rounds <= 0 or search.proved(best)))
            ):
                break
            effects: list[np.ndarray | None] = list(self._cures(proposal))
            for effect in effects or [None]:
                search.exclude(proposal, self.accept, effect)
            if best is not None:
                search.tell(f"Block rule {self.name}: within {search.gap(best):.4%}")
        if best is not None and optimum is not None:
            best.facts["welfare_given_away"] = max(optimum.welfare - best.welfare, 0.0)
            return best
        if search.stopped:
            raise SolverError(
                f"The search was stopped before any schedule met the rule {self.name}."
            )
        if optimum is None:
            return None
        raise InfeasibleError(
            f"No schedule meets the block rule {self.name}, though the market can clear. "
            "Use --block-rule welfare, which makes losses whole."
        )

    def _taken(self, candidate: Candidate) -> np.ndarray:
        return candidate.value(self.accept) > 0.5

    def _require(self, candidate: Candidate, weights: sp.csr_array) -> bool:
        return candidate.require(weights @ self.book.injection_mw, weights @ self.book.cost_per_h)

    def _keeps(self, candidate: Candidate) -> bool:
        return self._require(candidate, self.conditions(candidate)[1])

    def _worst(self, candidate: Candidate) -> tuple[np.ndarray, sp.csr_array]:
        """The conditions, worst breach per MW first."""
        who, weights = self.conditions(candidate)
        size_mw = abs(weights) @ self.book.profile_mw.sum(axis=1)
        order = np.argsort(
            weights @ self.book.margins(candidate.prices) / np.maximum(size_mw, 1e-9), kind="stable"
        )
        return who[order], weights[order]

    def _try(self, taken: np.ndarray) -> Candidate | None:
        if (key := taken.tobytes()) not in self._tried:
            self._tried[key] = self.search.best(self.accept, taken.astype(float))
        return self._tried[key]

    def _repaired(self, proposal: Candidate) -> Candidate | None:
        candidate: Candidate | None = proposal
        while candidate is not None:
            candidate = self._try(self.mended(self._taken(candidate), self._worst(candidate)[0][0]))
            if candidate is not None and self._keeps(candidate):
                break
        return candidate

    def _improved(self, best: Candidate) -> Candidate:
        """Flip promising options one at a time, keeping what adds welfare within the rule."""
        tried = np.zeros(len(self.book.names), dtype=bool)
        for _ in range(_IMPROVEMENTS):
            taken = self._taken(best)
            gains = self.gains(best, taken) * ~tried[self.book.block]
            if gains.max() <= MONEY or self.search.stopped:
                break
            tried[self.book.block[gains.argmax()]] = True
            taken[gains.argmax()] ^= True
            candidate = self._try(taken)
            if (
                candidate is not None
                and candidate.welfare > best.welfare
                and self._keeps(candidate)
            ):
                best = candidate
        return best

    def _cures(self, proposal: Candidate) -> Iterator[np.ndarray]:
        """For each breach, the most of it that flipping each option could cure, as a share.

        This holds where more supply never raises a price: only flips in the right periods and
        direction help, and by no more than the bus's own curve allows.
        """
        if not self.search.prices_are_monotone:
            return
        book, (who, weights) = self.book, self._worst(proposal)
        shortfalls = -(weights @ book.margins(proposal.prices))
        raises = np.where(self._taken(proposal), 1, -1) * book.sign[book.block]
        for k in np.flatnonzero(shortfalls > 2 * MONEY):
            involved = self.involved(who[k])
            bus, *elsewhere = set(book.bus[involved])
            if elsewhere or self._require(proposal, weights[[k]]):
                continue
            sold_mw = (weights[[k]].toarray().ravel() * book.sign[book.block]) @ book.profile_mw
            sold_mw *= book.scale
            cure = np.zeros(len(book.block))
            for period in np.flatnonzero(sold_mw):
                way = int(np.sign(sold_mw[period]))
                helping_mw = book.profile_mw[:, [period]].toarray().ravel() * (raises == way)
                slope = proposal.steepness(int(period), bus, way, helping_mw.sum())
                cure += abs(sold_mw[period]) * min(slope, 1e12) * helping_mw
            share = np.minimum(cure / (shortfalls[k] - MONEY), 1.0)
            yield np.where(
                involved[book.block], 1.0, np.where(share > 0, np.maximum(share, 1e-4), 0)
            )


class NoLoss(_Rule):
    """No accepted block loses money, counted together with its accepted descendants."""

    name = "no-loss"

    def conditions(self, candidate: Candidate) -> tuple[np.ndarray, sp.csr_array]:
        book = self.book
        accepted = np.flatnonzero(book.of_block @ self._taken(candidate))
        return accepted, book.family[accepted] @ book.of_block @ sp.diags_array(
            candidate.value(self.ratio)
        )

    def involved(self, culprit: int) -> np.ndarray:
        return self.book.family[[culprit]].toarray().ravel() > 0

    def mended(self, taken: np.ndarray, culprit: int) -> np.ndarray:
        return taken & ~self.involved(culprit)[self.book.block]

    def gains(self, candidate: Candidate, taken: np.ndarray) -> np.ndarray:
        return self.book.margins(candidate.prices) * self.book.open_options(taken)


class NoReject(_Rule):
    """No block is rejected in the money, unless its parent is rejected or a rival is accepted."""

    name = "no-reject"

    def conditions(self, candidate: Candidate) -> tuple[np.ndarray, sp.csr_array]:
        rejected = np.flatnonzero(self.book.open_options(self._taken(candidate)))
        return rejected, -sp.eye_array(len(self.book.block), format="csr")[rejected]

    def involved(self, culprit: int) -> np.ndarray:
        book = self.book
        block, every = book.block[culprit], np.arange(len(book.names))
        return (
            (every == block)
            | (every == book.parent[block])
            | ((book.group == book.group[block]) & (book.group >= 0))
        )

    def mended(self, taken: np.ndarray, culprit: int) -> np.ndarray:
        return taken | (np.arange(len(taken)) == culprit)

    def gains(self, candidate: Candidate, taken: np.ndarray) -> np.ndarray:
        book = self.book
        childless = book.family @ (book.of_block @ taken) <= 1
        return -book.margins(candidate.prices) * (taken & childless[book.block])


def sequential(search: Search, book: BlockBook, accept: Any) -> Candidate | None:
    """Three passes, with new prices after each: hourly orders, then blocks, then flexible orders.

    In a pass, each order whose price beats the volume-weighted price of its hours is accepted,
    parents first. A flexible order takes its best hour: the dearest to sell, the cheapest to buy.
    """
    optimum = search.best()
    if optimum is None:
        return None
    taken = np.zeros(len(book.block), dtype=bool)
    chosen = search.best(accept, taken.astype(float))
    if chosen is None:
        raise InfeasibleError(
            "The sequential rule first clears the hourly orders alone, and they cannot meet fixed "
            "demand. Use another --block-rule, or --voll."
        )
    for flexible in (False, True):
        margin = book.margins(chosen.reported_prices())
        wanted = (margin > MONEY) & (book.flexible[book.block] == flexible)
        added = []
        while (open_now := wanted & book.open_options(taken)).any():
            added.append(int(np.argmax(np.where(open_now, margin, -np.inf))))
            taken[added[-1]] = True
        # The hourly orders may be too few to absorb them all: the last in give way first.
        while added and (candidate := search.best(accept, taken.astype(float))) is None:
            taken[added.pop()] = False
        if added and candidate is not None:
            chosen = candidate
    chosen.facts["welfare_given_away"] = max(optimum.welfare - chosen.welfare, 0.0)
    return chosen
