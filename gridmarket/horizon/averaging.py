"""A case in longer periods: every table and series stays, as its mean over each block of periods.

Where each block is one period, the market is the same as before.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case, Series, Table
from gridmarket.case.arrays import derated, first_of, outage_rows
from gridmarket.case.periods import EVERY
from gridmarket.case.table import among

_AT_THE_END = ("storage-min_mwh", "storage-energy_mwh")
"""These bound the level that a period leaves, so a block has those of its last."""
_ADDING_UP = {"orders": ("quantity_mw", "min_mw"), "loads": ("demand_mw",)}
"""The sizes in the tables whose rows add up. Elsewhere, a row for one period replaces another."""
_WITH_NO_ROW = {
    **{"load_profile-scale": 1.0, "availability-factor": 1.0, "reserves-requirement_mw": 0.0},
    **dict.fromkeys(("links-min_mw", "links-max_mw", "links-loss_mw"), 0.0),
    **dict.fromkeys(("domain-ram_mw", "domain-ram_reverse_mw"), np.inf),
}


@dataclass(frozen=True)
class PeriodBlocks:
    """`edges` are where each block of periods begins, and after the last where it ends.

    No block spans the start of a group, or either end of a run that a plug-in ties together.
    """

    case: Case
    edges: np.ndarray

    @classmethod
    def of(cls, case: Case, length: int, ties: Iterable[range]) -> "PeriodBlocks":
        """Blocks end with outages too, unless there are more of those ends than blocks."""
        count, outage_ends = len(case.periods), np.unique(case.span_of("outages"))
        edges = [np.arange(0, count, length), np.flatnonzero(case.calendar.opens)]
        edges.append(np.array([count, *(end for run in ties for end in (run.start, run.stop))]))
        if len(outage_ends) <= -(-count // length):
            edges.append(outage_ends)
        return cls(case, np.unique(np.concatenate(edges)).astype(int))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def of_period(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), np.diff(self.edges))

    @property
    def share(self) -> np.ndarray:
        """Each period's share of the hours of its block."""
        hours = self.case.calendar.hours
        return hours / self.total(hours)[self.of_period]

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.edges[:-1])

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of periods × items. Rounding never takes it outside the values."""
        ends = (pick.reduceat(values, self.edges[:-1]) for pick in (np.minimum, np.maximum))
        return self.total(values * self.share[:, None]).clip(*ends)


def averaged(blocks: PeriodBlocks) -> Case:
    """Its periods are numbered from 0. The case may have no block orders or fixed states."""
    case, calendar, periods = blocks.case, blocks.case.calendar, range(len(blocks))
    parts: dict[str, Any] = {}
    for name, part in case.parts.items():
        if isinstance(part, Series):
            last = name in _AT_THE_END
            values = part.values[blocks.edges[1:] - 1] if last else blocks.mean(part.values)
            parts[name] = Series(name, periods, part.names, values)
        elif name != "periods" and "period" in part and (case.period_of(name) != EVERY).any():
            parts[name] = (_scaled_rows if name in _ADDING_UP else _mean_rows)(blocks, part)
    hours = blocks.total(calendar.hours)
    parts["periods"] = {
        "period": periods,
        "hours": hours,
        "weight": blocks.total(calendar.counted_h) / hours,
        "group": calendar.group[blocks.edges[:-1]],
    }
    start, stop = np.searchsorted(blocks.edges, case.span_of("energy_limits")).T
    parts["energy_limits"] = case.table("energy_limits").replace(start=start, end=stop - 1)
    return case.replace(**parts, outages=_mean_outages(blocks))


def _scaled_rows(blocks: PeriodBlocks, table: Table) -> Table:
    """A row for one period stands in its whole block, with that period's share of its size."""
    name, when = table.spec.name, blocks.case.period_of(table.spec.name)
    share = np.where(when == EVERY, 1.0, blocks.share[when])
    columns = {column: table[column] * share for column in _ADDING_UP[name]}
    if "price_slope" in table:
        columns["price_slope"] = table["price_slope"] / share
    return table.replace(period=np.where(when == EVERY, None, blocks.of_period[when]), **columns)


def _mean_rows(blocks: PeriodBlocks, table: Table) -> Table:
    """An item's rows for single periods become one in each block."""
    spec, when = table.spec, blocks.case.period_of(table.spec.name)
    keys = [table[column] for column in spec.key if column != "period"]
    item = pd.MultiIndex.from_arrays(keys).factorize()[0] if keys[1:] else pd.factorize(keys[0])[0]
    every, timed = np.flatnonzero(when == EVERY), np.flatnonzero(when != EVERY)
    block, share = blocks.of_period[when[timed]], blocks.share[when[timed]]
    cell = pd.factorize(item[timed] * len(blocks) + block)[0]
    first, covered = first_of(cell), np.bincount(cell, share)
    usual = pd.Index(item[every]).get_indexer(item[timed[first]])
    columns = {"period": np.append(np.full(len(every), None), block[first])}
    for column in (column.name for column in spec.columns if column.kind == "number"):
        stated = table[column]
        total = np.bincount(cell, share * stated[timed])
        rest = np.where(
            usual >= 0,
            np.append(stated[every], np.nan)[usual],
            _WITH_NO_ROW.get(f"{spec.name}-{column}", total / covered),
        )
        mean = total + derated(rest, (1 - covered).round(9))
        ends = (pick.reduce(np.append(stated, rest)) for pick in (np.fmin, np.fmax))
        columns[column] = np.append(stated[every], mean.clip(*ends))
    return table.select(np.append(every, timed[first])).replace(**columns)


def _mean_outages(blocks: PeriodBlocks) -> dict[str, np.ndarray]:
    """A branch is out in a block if it is for most of it: a derate would choke parallel paths."""
    case = blocks.case
    names = pd.unique(case.table("outages")["name"])
    left, branch = case.share_left(names, case.span), among(names, case.table("branches")["branch"])
    share, in_service = blocks.mean(left), blocks.mean(1.0 * (left[:, branch] > 0))
    share[:, branch] = np.where(in_service >= 0.5, share[:, branch] / in_service.clip(0.5), 0.0)
    return outage_rows(names, share.clip(0, 1), np.arange(len(blocks)))
