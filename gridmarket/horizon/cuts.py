"""How a horizon is cut into spans that are cleared one after another."""

from dataclasses import dataclass

import numpy as np

from gridmarket.case.order_book import OrderBook
from gridmarket.horizon.options import Options
from gridmarket.market.plugin import Plugin

_PLAIN_CELLS = 3_000_000
_COMPILED_CELLS = 200_000
_CUSTOM_CELLS = 50_000
"""How many values a span of uncoupled periods may hold: with numbers alone to change, where it is
compiled as a whole, and where a user's plug-in might make it one problem after all.
"""


@dataclass(frozen=True)
class Cut:
    """Clear the periods `ahead`, and keep the first of them, `kept`."""

    kept: range
    ahead: range


def cut_horizon(book: OrderBook, plugins: list[Plugin], options: Options) -> list[Cut]:
    case = book.case
    if not any(plugin.couples_periods for plugin in plugins):
        size = _uncoupled_size(book, plugins, options)
        spans = (case.span[start : start + size] for start in case.span[::size])
        return [Cut(span, span) for span in spans]
    groups = case.calendar.groups()
    window = options.window or len(case.periods)
    if window >= len(case.periods) and _joins_groups(book, options):
        groups = [case.span]
    reach = window + (options.lookahead or 0)
    return [
        Cut(group[start : start + window], group[start : start + reach])
        for group in groups
        for start in range(0, len(group), window)
    ]


def is_rolled(book: OrderBook, cuts: list[Cut], plugins: list[Plugin], options: Options) -> bool:
    """Whether the cuts part periods that something couples, so that the optimum may be missed."""
    if not any(plugin.couples_periods for plugin in plugins) or len(cuts) == 1:
        return False
    return len(cuts) > len(book.case.calendar.groups()) or _joins_groups(book, options)


def _joins_groups(book: OrderBook, options: Options) -> bool:
    case = book.case
    start, stop = case.span_of("energy_limits").T
    return bool(
        (case.calendar.group[start] != case.calendar.group[stop - 1]).any()
        or case.settings.co2_limit_t is not None
        or len(case.table("blocks"))
        or any(plugin.couples_periods for plugin in options.plugins)
    )


def _uncoupled_size(book: OrderBook, plugins: list[Plugin], options: Options) -> int:
    case, when = book.case, book.case.period_of("orders")
    if case.table("units")["committable"].any():
        return 1
    steps = int(np.count_nonzero(when < 0) + np.count_nonzero(when >= 0) // len(case.periods))
    most = _PLAIN_CELLS if book.same_steps and not plugins else _COMPILED_CELLS
    cells = book.bus_count + len(case.table("branches")) + steps
    return max((_CUSTOM_CELLS if options.plugins else most) // cells, 1)
