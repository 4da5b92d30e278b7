"""Warnings about holes: periods for which a long table has no row, so that a default counts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmarket.case.arrays import first_of
from gridmarket.case.contents import Contents
from gridmarket.case.periods import EVERY
from gridmarket.case.series_rows import payers
from gridmarket.case.table import among
from gridmarket.case.totals import ROUNDING_MW, extreme, ordered_mw
from gridmarket.errors import Caution, listing

_NEARLY_WHOLE = 2 / 3
"""Where rows may well be left out on purpose, a hole is one in at least this share of periods."""
_ORDINARY_BOOK = 0.1
"""Where more than this share of the participants skip periods, that is how the market bids."""


class _Cover:
    """The periods for which each item of a long table has rows. Items are told apart by `keys`."""

    def __init__(self, case: Contents, table: str, *keys: np.ndarray) -> None:
        self._periods, self._table = case.periods, table
        self.item = pd.factorize(keys[0])[0]
        for key in keys[1:]:
            self.item = pd.factorize(self.item * len(key) + pd.factorize(key)[0])[0]
        self.first, when = first_of(self.item), case.period_of(table)
        count = len(self._periods)
        cells = np.sort(pd.unique((self.item * count + when)[when >= 0]))
        self._item_of_cell, self._period_of_cell = np.divmod(cells, count)
        self.missing = count - np.bincount(self._item_of_cell, minlength=len(self.first))
        """For each item, how many periods it lacks."""
        self.missing[self.item[when == EVERY]] = 0

    @property
    def nearly_whole(self) -> np.ndarray:
        return self.missing <= (1 - _NEARLY_WHOLE) * len(self._periods) + 1e-9

    @property
    def hourly(self) -> np.ndarray:
        """Which items have rows for most hours, and none for the shorter periods within them."""
        on_hour = np.array([not getattr(period, "minute", 0) for period in self._periods])
        count, own = len(self.first), on_hour[self._period_of_cell]
        at, between = (np.bincount(self._item_of_cell[c], minlength=count) for c in (own, ~own))
        return (between == 0) & (at >= _NEARLY_WHOLE * on_hour.sum()) & (not on_hour.all())

    def gaps(self, item: int) -> np.ndarray:
        """Which periods an item lacks."""
        lacks = np.ones(len(self._periods), dtype=bool)
        start, stop = np.searchsorted(self._item_of_cell, [item, item + 1])
        lacks[self._period_of_cell[start:stop]] = False
        return lacks

    def cautions(
        self, code: str, effect: str, names: np.ndarray, wanted: np.ndarray | bool = True
    ) -> Iterator[str]:
        """One warning for the `wanted` items that have gaps. `names` has one for each row."""
        items = np.flatnonzero((self.missing > 0) & wanted)
        found = [(names[self.first[item]], self.gaps(item)) for item in items[:5]]
        if found:
            yield _gap_caution(code, self._table, effect, self._periods, found, len(items))


def _gap_caution(
    code: str,
    table: str,
    effect: str,
    periods: tuple[object, ...],
    found: list[tuple[str, np.ndarray]],
    count: int,
) -> Caution:
    return Caution(
        code, f"In {table}, some periods have no row, so {effect}: {_when(periods, found, count)}."
    )


def _when(periods: tuple[object, ...], found: list[tuple[str, np.ndarray]], count: int) -> str:
    """`wind (2 of 24 periods, first 3)`, for the first of `count` names."""
    texts = [
        f"{name} ({hit.sum():,} of {len(hit):,} periods, first {periods[int(hit.argmax())]})"
        for name, hit in found[:5]
    ]
    return listing([*texts, *[""] * (count - len(texts))])


def check_gaps(case: Contents) -> Iterator[str]:
    """Yield a warning for each table with holes, and for availability that does not hold."""
    for name, find in (
        ("availability", _in_availability),
        ("orders", _in_orders),
        ("blocks", _in_blocks),
        ("loads", _in_loads),
        ("load_profile", _in_load_profile),
        ("links", _in_links),
        ("reserves", _in_reserves),
        ("domain", _in_domain),
    ):
        if len(case.periods) > 1 and (case.period_of(name) >= 0).any():
            yield from find(case)
    if len(case.table("availability")):
        yield from _availability_overridden(case)


def _in_availability(case: Contents) -> Iterator[str]:
    names = case.table("availability")["participant"]
    cover = _Cover(case, "availability", names)
    if not len(items := np.flatnonzero(cover.missing)):
        return
    short = names[cover.first[items]]
    # A period in which it offers nothing needs no factor.
    offers = ordered_mw(case, "quantity_mw", short) != 0
    holes = [(short[k], cover.gaps(item) & offers[:, k]) for k, item in enumerate(items.tolist())]
    if found := [(name, hit) for name, hit in holes if hit.any()]:
        table, effect = "availability", "these are fully available in them"
        yield _gap_caution("availability-gap", table, effect, case.periods, found, len(found))


def _in_orders(case: Contents) -> Iterator[str]:
    names = case.table("orders")["participant"]
    cover = _Cover(case, "orders", names)
    skipping = np.count_nonzero(cover.missing)
    unusual = len(case.table("loads")) > 0 or skipping <= max(1, _ORDINARY_BOOK * len(cover.first))
    wanted = (cover.nearly_whole & unusual) | cover.hourly
    yield from cover.cautions(
        "orders-gap", "these participants do not trade in them", names, wanted
    )


def _in_blocks(case: Contents) -> Iterator[str]:
    names = case.table("blocks")["block"]
    cover = _Cover(case, "blocks", names)
    yield from cover.cautions(
        "orders-gap", "these blocks do not trade in them", names, cover.hourly
    )


def _in_loads(case: Contents) -> Iterator[str]:
    loads = case.table("loads")
    cover = _Cover(case, "loads", loads["bus"], loads["participant"])
    if cover.missing.any():
        names = np.where(loads["participant"] == "", "bus " + loads["bus"], payers(loads))
        yield from cover.cautions("demand-gap", "demand is 0 in them", names)


def _in_load_profile(case: Contents) -> Iterator[str]:
    zones = case.table("load_profile")["zone"]
    cover = _Cover(case, "load_profile", zones)
    wanted = (cover.nearly_whole | cover.hourly) & (zones[cover.first] != "")
    effect = "these zones take the common scale in them"
    yield from cover.cautions("profile-gap", effect, zones, wanted)


def _in_links(case: Contents) -> Iterator[str]:
    names = case.table("links")["link"]
    effect = "these links are closed in them"
    yield from _Cover(case, "links", names).cautions("link-gap", effect, names)


def _in_reserves(case: Contents) -> Iterator[str]:
    product, zone = (case.table("reserves")[column] for column in ("product", "zone"))
    names = np.where(zone == "", product, product + " in zone " + zone)
    effect = "no reserve is required in them"
    yield from _Cover(case, "reserves", names).cautions("reserve-gap", effect, names)


def _in_domain(case: Contents) -> Iterator[str]:
    branch, zone = (case.table("domain")[column] for column in ("branch", "zone"))
    whole, by_zone = _Cover(case, "domain", branch), _Cover(case, "domain", branch, zone)
    yield from whole.cautions("domain-gap", "these branches limit nothing in them", branch)
    if (more := by_zone.missing > whole.missing[whole.item[by_zone.first]]).any():
        names = branch + " for zone " + zone
        yield from by_zone.cautions("domain-gap", "these factors are 0 in them", names, more)


def _availability_overridden(case: Contents) -> Iterator[str]:
    table, orders, units = (case.table(name) for name in ("availability", "orders", "units"))
    capped = table["participant"][extreme(case, "availability", "factor", np.minimum) < 1]
    capped = pd.unique(capped)
    endless = among(capped, orders["participant"][np.isinf(extreme(case, "orders", "quantity_mw"))])
    if endless.any():
        yield Caution(
            "availability-unlimited",
            "Availability is a share of a quantity, so only 0 caps the unlimited orders of: "
            f"{listing(capped[endless])}.",
        )
    must_take = orders["participant"][extreme(case, "orders", "min_mw") > 0]
    always_on = ~units["committable"] | units["must_run"]
    rows = np.flatnonzero(always_on & (extreme(case, "units", "min_mw") > 0))
    names = capped[~endless & among(capped, [*must_take, *units["participant"][rows]])]
    if not len(names):
        return
    least_mw = ordered_mw(case, "min_mw", names)
    rows = rows[among(units["participant"][rows], names)]
    own = pd.Index(names).get_indexer(units["participant"][rows])
    least_mw[:, own] = np.maximum(least_mw[:, own], case.values("units", "min_mw", case.span, rows))
    left_mw = _factors(case, names) * ordered_mw(case, "quantity_mw", names)
    over = (least_mw > left_mw + ROUNDING_MW) & (case.share_left(names, case.span) > 0)
    if found := [(names[k], over[:, k]) for k in np.flatnonzero(over.any(axis=0))]:
        when = _when(case.periods, found, len(found))
        yield Caution(
            "availability-below-minimum",
            f"These have a min_mw above what is available: {when}. "
            "An order's min_mw gives way to that, but a unit that cannot switch off cannot be "
            "cleared. Lower min_mw in those periods.",
        )


def _factors(case: Contents, names: np.ndarray) -> np.ndarray:
    """Periods × names: the availability of each."""
    table, when = case.table("availability"), case.period_of("availability")
    own = pd.Index(names).get_indexer(table["participant"])
    every, timed = np.flatnonzero((own >= 0) & (when == EVERY)), (own >= 0) & (when != EVERY)
    factor = np.ones((len(case.periods), len(names)))
    factor[:, own[every]] = case.values("availability", "factor", case.span, every)
    factor[when[timed], own[timed]] = table["factor"][timed]
    return factor
