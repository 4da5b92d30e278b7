"""The duality gap: what everyone could gain, at the reported prices, by choosing otherwise.

    gap = Σ choices (best profit − actual profit) + Σ rules (multiplier × what is left unused)

A choice's profit counts the multipliers of the rules that it takes room from. Whatever those are,
the gap bounds how much more welfare any other feasible answer has.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridmarket.audit import RULE_MW
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.rules import Amount, Rule, multipliers


@dataclass(frozen=True, kw_only=True)
class Choice:
    """Periods × `names` amounts that were chosen between `low` and `high`."""

    names: np.ndarray
    amount: np.ndarray
    low: np.ndarray | float = 0.0
    high: np.ndarray | float = np.inf
    gain: np.ndarray
    """What one more unit would earn at the reported prices, per MWh."""
    slope: np.ndarray | float = 0.0
    """How fast that gain falls as the amount rises."""
    kink: np.ndarray | float = 0.0
    """How much more than `gain` the last unit earned."""
    counted_h: np.ndarray
    """What turns gain × amount into money."""
    words: tuple[str, str, str, str]
    """The fault if it is too low, too high, would gain by rising, and would gain by falling."""
    excused: np.ndarray
    """The items that answer to more than the case says, so that their gain proves nothing."""
    near: float | None = None
    """The tolerance on its bounds, if not that on power."""
    leeway: np.ndarray | float = 1.0
    """The tolerance on its gain, as a multiple of that on prices."""

    @property
    def total(self) -> np.ndarray:
        return self.amount

    def by_item(self, values: np.ndarray) -> np.ndarray:
        """Periods × names: the largest of the values of each."""
        return values

    def at(self, values: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Of periods × names values, those that belong to some entries of `amount`."""
        return np.broadcast_to(values, self.total.shape).flat[entries]

    def moves(self, near: float) -> tuple[np.ndarray, np.ndarray]:
        """Periods × names: what one more and one less would gain, or −inf if there is no room."""
        rising = np.where(self.amount < self.high - near, self.gain, -np.inf)
        falling = np.where(self.amount > self.low + near, -self.gain - self.kink, -np.inf)
        return self.by_item(rising), self.by_item(falling)

    def less(self, wedge: np.ndarray | None, near: float) -> tuple[np.ndarray, float]:
        """`gain` less what rules charge for it, and what any bounds on the total leave unused."""
        return (self.gain if wedge is None else self.gain - wedge), 0.0


@dataclass(frozen=True, kw_only=True)
class SteppedChoice(Choice):
    """Amounts made of steps. Its arrays run over the steps, and `cell` places each in `output`."""

    cell: np.ndarray
    output: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.output

    def by_item(self, values: np.ndarray) -> np.ndarray:
        largest = np.full(self.output.size, -np.inf)
        with np.errstate(invalid="ignore"):  # what is not a number must come through, as a fault
            np.maximum.at(largest, self.cell, values)
        return largest.reshape(self.output.shape)

    def at(self, values: np.ndarray, entries: np.ndarray) -> np.ndarray:
        return super().at(values, self.cell[entries])

    def moves(self, near: float) -> tuple[np.ndarray, np.ndarray]:
        rising, falling = super().moves(near)
        rising[self.output > self.most - near] = -np.inf
        falling[self.output < self.least + near] = -np.inf
        return rising, falling

    def less(self, wedge: np.ndarray | None, near: float) -> tuple[np.ndarray, float]:
        gain = self.gain if wedge is None else self.gain - wedge.ravel()[self.cell]
        above, below = self.most - self.output, self.output - self.least
        bounded = np.flatnonzero(((above < near) | (below < near)).ravel()[self.cell])
        # A bound on the total is worth what the step that it holds back the most would gain.
        cell, amount, worth, unused = (
            self.cell[bounded],
            self.amount[bounded],
            np.zeros(len(bounded)),
            0.0,
        )
        for sign, bound, spare in ((1, self.high, above), (-1, self.low, below)):
            held = (sign * (_entries(bound, gain, bounded) - amount) > near) & (
                spare.flat[cell] < near
            )
            largest = np.zeros(self.output.size)
            np.maximum.at(largest, cell[held], sign * gain[bounded[held]])
            worth += sign * largest[cell]
            priced = np.flatnonzero(largest)
            hours = super().at(self.counted_h, priced)
            unused += float(largest[priced] * spare.flat[priced].clip(0) @ hours)
        gain = gain.copy()
        gain[bounded] -= worth
        return gain, unused


class Proof:
    """Takes the choices and rules of one span. `gap` is whole once `faults` has run out."""

    def __init__(self, seen: Evidence) -> None:
        self._seen, self._starts = seen, [0]
        self._choices: list[Choice] = []
        self._rules: list[Rule] = []
        self.gap = 0.0

    def choose(self, choice: Choice) -> Amount:
        """Returns its amounts, for rules to be stated on."""
        total, start = choice.total, self._starts[-1]
        self._choices.append(choice)
        self._starts.append(start + total.size)
        numbers = np.arange(start, start + total.size).reshape(total.shape)
        return Amount(total, ((numbers, np.broadcast_to(1.0, total.shape)),))

    def require(self, *rules: Rule) -> None:
        self._rules += rules

    def faults(self) -> Iterator[str]:
        """Whatever passes a bound or breaks a rule, and then whoever could do better."""
        seen = self._seen
        for choice in self._choices:
            near = choice.near or seen.mw
            excesses = (choice.low - choice.amount, choice.amount - choice.high)
            for excess, words in zip(excesses, choice.words, strict=False):
                if not (excess <= near).all():
                    yield from self._faults(choice.by_item(excess), near, choice.names, words)
        for rule in self._rules:
            yield from self._faults(rule.excess, RULE_MW, rule.names, rule.words)
        wedges = self._wedges()
        for choice, start in zip(self._choices, self._starts, strict=False):
            wedge = None
            if wedges is not None:
                money = wedges[start : start + choice.total.size]
                wedge = money.reshape(choice.total.shape) / choice.counted_h
            yield from self._regrets(choice, wedge)

    def _faults(
        self, excess: np.ndarray, tolerance: float | np.ndarray, names: np.ndarray, words: str
    ) -> Iterator[str]:
        """Blocks and budgets have one row for the whole span."""
        first = 0 if len(excess) == len(self._seen.inputs.span) else None
        return self._seen.faults(excess, tolerance, names, words, first)

    def _wedges(self) -> np.ndarray | None:
        """For each chosen thing: the money that one more of it costs in the rules that bind."""
        seen, width, rows, unused = self._seen, self._starts[-1], [], []
        for rule in self._rules:
            if rule.amount.terms and (binds := rule.excess > -10 * seen.mw).any():
                rows.append(rule.rows(binds, width))
                unused.append(-rule.excess[binds].clip(max=0))
        if not rows:
            return None
        unit_h, sides = seen.money.counted_h.mean(), list[list[np.ndarray]]()
        for choice in self._choices:
            gains = (gain * (choice.counted_h / unit_h) for gain in choice.moves(seen.mw))
            sides.append([np.where(choice.excused, -np.inf, gain).ravel() for gain in gains])
        matrix = sp.vstack(rows, format="csr")
        y = multipliers(matrix, *map(np.concatenate, zip(*sides, strict=True))) * unit_h
        self.gap += float(y @ np.concatenate(unused))
        return y @ matrix

    def _regrets(self, choice: Choice, wedge: np.ndarray | None) -> Iterator[str]:
        seen = self._seen
        gain, unused = choice.less(wedge, seen.mw)
        self.gap += unused
        for words, tempting, room in (
            (choice.words[2], gain, choice.high - choice.amount),
            (choice.words[3], -gain - choice.kink, choice.amount - choice.low),
        ):
            tempted = np.flatnonzero(~(tempting <= 0) & (room > 0))
            tempted = tempted[~choice.at(choice.excused, tempted)]
            per_mwh, room_mw = tempting.flat[tempted], room.flat[tempted]
            money = forgone(per_mwh, room_mw, _entries(choice.slope, gain, tempted), seen.volume_mw)
            self.gap += float(money @ choice.at(choice.counted_h, tempted))
            excess = np.where(room_mw > seen.mw, per_mwh, 0.0)
            if not (excess <= seen.price).all():
                every = np.zeros(gain.shape)
                every.flat[tempted] = excess
                tolerance = seen.price * choice.leeway
                yield from self._faults(choice.by_item(every), tolerance, choice.names, words)


def forgone(gain: np.ndarray, room: np.ndarray, slope: np.ndarray, volume: float) -> np.ndarray:
    """The most of gain × q − slope × q² / 2 for q within the room.

    Room without end counts as `volume`: the gain there is rounding, or else a fault.
    """
    move = np.where(np.isinf(room), volume, room)
    move = np.minimum(move, np.divide(gain, slope, out=move.copy(), where=slope > 0))
    return (gain - slope * move / 2) * move


def _entries(values: np.ndarray | float, like: np.ndarray, entries: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values, like.shape).flat[entries]
