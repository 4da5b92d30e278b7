"""The case: validated tables that never change. Each `with_` method returns a new case."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import edits
from gridmarket.case.checks import check
from gridmarket.case.periods import find_period_hours, find_periods, index_periods
from gridmarket.case.schema import TABLES
from gridmarket.case.settings import Settings
from gridmarket.case.table import Table
from gridmarket.errors import Caution, InputError, as_caution, one_of, suggestion

_BUS_COLUMNS = [
    (name, column)
    for name, spec in TABLES.items()
    for column in spec.names
    if name != "buses" and column in ("bus", "from_bus", "to_bus")
]
_EMPTY = {name: Table(spec) for name, spec in TABLES.items()}


class Case:
    """A market and its network.

    `Case(orders=..., branches=...)` takes each table as a DataFrame or a mapping of columns, and
    each key of `case.toml` as a keyword. `case.orders`, `case.buses` and so on return copies.
    `notes` are a reader's warnings; `warnings` holds these and the case's own. `sources` are the
    files and folders that it was read from, which no output may replace.
    """

    settings: Settings
    periods: tuple[Any, ...]
    period_hours: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    sources: tuple[Path, ...]
    _tables: dict[str, Table]
    _buses: dict[tuple[str, str], np.ndarray]
    _periods: dict[str, np.ndarray]

    def __init__(
        self, *, notes: Iterable[str] = (), sources: Iterable[Path] = (), **parts: Any
    ) -> None:
        keys = [field.name for field in fields(Settings)]
        for name in parts:
            one_of("a table or setting", name, [*TABLES, *keys])
        settings = Settings(**{key: parts[key] for key in keys if key in parts})
        tables = {name: _as_table(name, parts.get(name)) for name in TABLES}
        if not len(tables["buses"]):
            tables["buses"] = named_buses(tables)
        periods = find_periods(tables)
        hours, spacing = find_period_hours(periods, settings.period_hours)
        timed = [name for name, spec in TABLES.items() if "period" in spec.names]
        vars(self).update(
            settings=settings,
            periods=periods,
            period_hours=hours,
            notes=tuple(map(as_caution, [notes] if isinstance(notes, str) else notes)),
            sources=_absolute(sources),
            _tables=tables,
            _buses=_index_buses(tables),
            _periods={name: index_periods(tables[name], periods) for name in timed},
        )
        unpriced = () if settings.has_costs else (_NO_COSTS,)
        vars(self)["warnings"] = (*self.notes, *unpriced, *spacing, *check(self))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A case cannot change. Its with_ methods return a changed copy.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in TABLES:
            raise AttributeError(f"A case has no attribute {name!r}.")
        return self._tables[name].frame()

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *TABLES]

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(t):,} {name}" for name, t in self._tables.items() if len(t))
        return f"<Case {self.name!r}: {sizes}, {len(self.periods):,} period(s)>"

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def currency(self) -> str:
        return self.settings.currency

    def table(self, name: str) -> Table:
        """A table's read-only arrays, with no copy."""
        return self._tables[name]

    def bus_of(self, table: str, column: str = "bus") -> np.ndarray:
        """For each row of a table, the position of its bus in `buses`."""
        return self._buses[table, column]

    def period_of(self, table: str) -> np.ndarray:
        """For each row of a table, its position in `periods`; −1 for every period, −2 for any."""
        return self._periods[table]

    def replace(
        self,
        *,
        notes: Iterable[str] | None = None,
        sources: Iterable[Path] | None = None,
        **parts: Any,
    ) -> "Case":
        """A copy with other tables or settings: `case.replace(orders=frame, voll=5000)`."""
        sources = self.sources if sources is None else _absolute(sources)
        if notes is None and not parts:
            same = copy(self)
            vars(same)["sources"] = sources
            return same
        kept = {**asdict(self.settings), **self._tables, **parts}
        return Case(notes=self.notes if notes is None else notes, sources=sources, **kept)

    def with_limit(self, branch: str | int, limit_mw: float | None) -> "Case":
        """A copy in which a branch, link or interface has this limit both ways; None frees it."""
        return self.replace(**edits.limit(self._tables, branch, limit_mw))

    def with_outage(self, *names: str | int) -> "Case":
        """A copy with these branches, links or participants out of service."""
        return self._keeping_horizon(**edits.outage(self._tables, names))

    def _keeping_horizon(self, **parts: Any) -> "Case":
        """Like `replace`, but no period is lost with the last rows that named it."""
        tables: dict[str, Any] = {**self._tables, **parts}
        if not set(self.periods) <= set(find_periods(tables)):
            profile = tables["load_profile"]
            unnamed = sorted(set(self.periods) - set(profile["period"]))
            neutral = Table(profile.spec, {"period": unnamed, "scale": 1.0})
            tables["load_profile"] = {c: np.append(profile[c], neutral[c]) for c in profile}
        return self.replace(**tables)

    def with_offer(
        self,
        participant: str,
        *,
        price: float | None = None,
        quantity_mw: float | None = None,
        step: int | None = None,
    ) -> "Case":
        """A copy with a participant's order changed.

        `step` counts its rows in `orders` from 0, and −1 is the last; None changes them all.
        A sloped step keeps its slope.
        """
        return self.replace(**edits.offer(self._tables, participant, price, quantity_mw, step))

    def with_load_scale(self, scale: float, zone: str | None = None) -> "Case":
        """A copy with fixed demand multiplied by `scale`, everywhere or in one zone."""
        return self.replace(**edits.load_scale(self._tables, self.bus_of("loads"), scale, zone))

    def with_periods(self, periods: Iterable[Any]) -> "Case":
        """A copy with these periods alone. Initial states then apply to the first of them."""
        wanted = Table(TABLES["load_profile"], {"period": list(periods), "scale": 1.0}, "periods")
        if not len(wanted):
            raise InputError("with_periods needs at least one period.")
        kept = index_periods(wanted, self.periods)
        changed = edits.periods(self._tables, self._periods, kept)
        return self.replace(**changed, period_hours=self.period_hours)

    def with_zones(self, zones: Mapping[Any, Any]) -> "Case":
        """A copy with these buses in these zones. Other buses keep theirs."""
        return self.replace(**edits.zones(self._tables, zones))


_NO_COSTS = Caution(
    "no-costs",
    "The case states no costs, so prices and money are left empty, and the dispatch is only one "
    "that is feasible. Add costs to the file (gencost or poly_cost), or give --offers FILE.",
)


def named_buses(tables: Mapping[str, Table]) -> Table:
    """The buses that the other tables name, in order of appearance."""
    named = np.concatenate([tables[name][column] for name, column in _BUS_COLUMNS])
    return Table(TABLES["buses"], {"bus": pd.unique(named)})


def _absolute(paths: Iterable[Path]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(Path(path).absolute() for path in paths))


def _as_table(name: str, data: Any) -> Table:
    if data is None:
        return _EMPTY[name]
    if isinstance(data, Table):
        if data.spec.name != name:
            raise InputError(f"{name} cannot be a table of {data.spec.name}.")
        return data
    if not isinstance(data, Mapping | pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame or a mapping of columns.")
    return Table(TABLES[name], data)


def _index_buses(tables: Mapping[str, Table]) -> dict[tuple[str, str], np.ndarray]:
    buses = tables["buses"]
    labels = pd.Index(buses["bus"])
    places = {}
    for name, column in _BUS_COLUMNS:
        table = tables[name]
        place = labels.get_indexer(table[column]) if len(table) else np.zeros(0, dtype=int)
        for position in np.flatnonzero(place < 0)[:1]:
            bus = table[column][position]
            cause = f"{column} {bus!r} is not in {buses.origin}.{suggestion(bus, buses['bus'])}"
            raise table.error(position, cause)
        live = table["in_service"] if name == "branches" else True
        table.refuse(live & ~buses["in_service"][place], f"bus {{{column}}} is out of service.")
        place.flags.writeable = False
        places[name, column] = place
    return places
