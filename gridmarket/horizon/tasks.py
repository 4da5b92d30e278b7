"""How a horizon is split: into tasks that are cleared apart, each of windows that follow on.

That depends on the case and the options alone, so that results do not depend on the workers.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridmarket.case.order_book import OrderBook
from gridmarket.errors import InputError, listing
from gridmarket.horizon.options import Options
from gridmarket.horizon.ties import Ties, ties_of
from gridmarket.market.plugin import Plugin

_PLAIN_CELLS = 3_000_000
_COMPILED_CELLS = 200_000
_CUSTOM_CELLS = 50_000
"""How many values a span of uncoupled periods may hold: with numbers alone to change, where it is
compiled as a whole, and where a user's plug-in might make it one problem after all.
"""
_TASKS = 16
"""A horizon is split into so many tasks at least, if each is then worth its cold start."""
_LEAST_PERIODS, _LEAST_CELLS = 84, 200_000
_BUSY_CELLS = 1_500_000
"""A few seconds' work, where each period needs a solve of its own."""
_SEARCHES_A_TASK = 24


@dataclass(frozen=True)
class Window:
    """Clear the periods `ahead`, and keep the first of them, `kept`.

    A `warm_up` is kept only for the state in which it leaves the units.
    """

    kept: range
    ahead: range
    warm_up: bool = False


@dataclass(frozen=True)
class Task:
    """Windows that one worker clears in turn, from a fresh solver and no known limits."""

    windows: tuple[Window, ...]

    @property
    def start(self) -> int:
        return self.windows[0].kept.start

    @property
    def kept(self) -> range:
        first = next(window for window in self.windows if not window.warm_up)
        return range(first.kept.start, self.windows[-1].kept.stop)


@dataclass(frozen=True)
class Horizon:
    tasks: tuple[Task, ...]
    ties: Ties
    rolled: bool = False
    """Whether windows part periods that are tied, so that the optimum may be missed."""
    seams: tuple[int, ...] = ()
    """The first period of each task that is coupled to the one before, and yet cleared apart."""


def split_horizon(book: OrderBook, options: Options) -> Horizon:
    case, ties = book.case, ties_of(book.case, options)
    plugins, window = options.plugins_for(case), options.window or len(case.periods)
    if not ties.coupled:
        return Horizon(_uncoupled(book, plugins, options), ties)
    if window < len(case.periods) and (whole := [p.name for p in plugins if not p.rolls]):
        raise InputError(
            f"{listing(whole)} must see the whole horizon at once, so it cannot roll. Leave out "
            "window and stretch."
        )
    # A window never spans two groups, though a budget may.
    groups = ties.parts if window >= len(case.periods) else case.calendar.groups()
    tasks = [task for group in groups for task in _stretches(book, group, window, options)]
    if len(ties.parts) == 1 and options.stretch is None:
        tasks = [Task(tuple(window for task in tasks for window in task.windows))]
    apart = {part.start for part in ties.parts}
    seams = tuple(task.kept.start for task in tasks if task.kept.start not in apart)
    rolled = bool(seams) or any(len(task.windows) > 1 for task in tasks)
    return Horizon(tuple(tasks), ties, rolled, seams)


def _stretches(book: OrderBook, group: range, window: int, options: Options) -> list[Task]:
    def windows(periods: range, *, warm_up: bool = False) -> list[Window]:
        kept = (periods[start : start + window] for start in range(0, len(periods), window))
        reach = options.lookahead or 0
        return [
            Window(own, range(own.start, min(own.stop + reach, group.stop)), warm_up)
            for own in kept
        ]

    length = options.stretch or len(group)
    warm_up = _warm_up(book, window, length) if options.warm_up is None else options.warm_up
    return [
        Task(
            (
                *windows(group[max(start - warm_up, 0) : start], warm_up=True),
                *windows(group[start : start + length]),
            )
        )
        for start in range(0, len(group), length)
    ]


def _warm_up(book: OrderBook, window: int, stretch: int) -> int:
    """Whole windows that cover the longest minimum time, but no more than a stretch."""
    units = book.case.table("units")
    longest_h = np.maximum(units["min_up_h"], units["min_down_h"]).max(initial=0.0)
    periods = min(longest_h / book.case.calendar.hours.min(), stretch)
    return min(max(int(np.ceil(periods / window - 1e-9)), 1) * window, stretch)


def period_cells(book: OrderBook) -> int:
    """The size of a period: its buses, branches and steps."""
    case, when = book.case, book.case.period_of("orders")
    steps = int(np.count_nonzero(when < 0) + np.count_nonzero(when >= 0) // len(case.periods))
    return book.bus_count + len(case.table("branches")) + steps


def _uncoupled(book: OrderBook, plugins: list[Plugin], options: Options) -> tuple[Task, ...]:
    case, count, cells = book.case, len(book.case.periods), period_cells(book)
    if any(plugin.decision_count(case) for plugin in plugins):
        spans = _equal_parts(count, max(-(-count // _SEARCHES_A_TASK), min(count // 3, _TASKS)))
        hours = ([range(period, period + 1) for period in span] for span in spans)
        return tuple(Task(tuple(Window(hour, hour) for hour in task)) for task in hours)
    most = _PLAIN_CELLS if book.same_steps and not plugins else _COMPILED_CELLS
    parts = -(-count // max((_CUSTOM_CELLS if options.plugins else most) // cells, 1))
    if not _is_calm(book, options):
        least = _LEAST_PERIODS // 4 if options.losses else _LEAST_PERIODS
        worthwhile = min(count // least, count * cells * _LEAST_PERIODS // (_LEAST_CELLS * least))
        parts = max(parts, min(worthwhile, max(_TASKS, count * cells // _BUSY_CELLS)))
    return tuple(Task((Window(span, span),)) for span in _equal_parts(count, parts))


def _is_calm(book: OrderBook, options: Options) -> bool:
    """Where demand alone varies, one optimum settles many periods, so longer spans cost less."""
    case = book.case
    series = (name for name in case.parts if "-" in name and not name.startswith("loads-"))
    return book.same_steps and not (
        any(series)
        or len(case.table("availability"))
        or len(case.table("outages"))
        or book.load_bid is not None
        or options.losses
        or options.contingencies is not None
    )


def _equal_parts(count: int, parts: int) -> list[range]:
    return [range(*ends) for ends in pairwise(count * k // parts for k in range(parts + 1))]
