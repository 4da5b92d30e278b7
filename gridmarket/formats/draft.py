"""A case being put together. It is checked once, when every part and option is in."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from gridmarket.case import TABLES, Case, Series, Settings, Table, horizon_edits
from gridmarket.case.case import carry_edits
from gridmarket.case.contents import Contents, named_buses
from gridmarket.case.names import with_lines_named
from gridmarket.case.periods import find_periods
from gridmarket.case.settings import SETTING_KEYS
from gridmarket.case.table import among
from gridmarket.case.zones import for_new_profile, rezoned
from gridmarket.errors import Caution, listing, suggestion
from gridmarket.formats.case_files import CaseFiles
from gridmarket.formats.tables.clock import NO_CLOCK_CHANGE, converted
from gridmarket.formats.tables.sheet import Conventions
from gridmarket.formats.tables.wide import WIDE_FORM, UnreadSeries

_OF_UNITS = ("units", "startups", "availability")
_OF_PARTICIPANTS = (*_OF_UNITS, "reserve_offers", "energy_limits")
_MARKET = ("orders", *_OF_PARTICIPANTS, "storage", "reserves", "blocks")
_MAY_BE_OUT = ("branches", "links", "orders", "storage", "loads", "blocks")


@dataclass
class Draft:
    """The parts of a case."""

    tables: dict[str, Table] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)
    projects: tuple[tuple[str, float | None], ...] = ()
    conventions: Conventions | None = None
    earlier: Case | None = None
    """The case that this is a draft of, if any."""

    @classmethod
    def of(cls, case: Case) -> "Draft":
        draft = cls({}, {}, asdict(case.settings), list(case.notes), list(case.sources))
        draft.projects, draft.earlier = case.projects, case
        draft.put(case.parts)
        return draft

    def table(self, name: str) -> Table:
        return self.tables[name] if name in self.tables else Table(TABLES[name])

    def has(self, table: str) -> bool:
        """Whether the table has rows or series."""
        return bool(len(self.table(table))) or any(s.table == table for s in self.series.values())

    def put(self, parts: Mapping[str, Table | Series]) -> None:
        self.tables |= {name: part for name, part in parts.items() if isinstance(part, Table)}
        self.series |= {name: part for name, part in parts.items() if isinstance(part, Series)}

    def remove(self, *tables: str) -> None:
        """Take tables away, and their series with them."""
        self.tables = {name: table for name, table in self.tables.items() if name not in tables}
        self.series = {name: one for name, one in self.series.items() if one.table not in tables}

    def build(self) -> Case:
        self._name_buses()
        parts = {**self.settings, **self.tables, "series": self.series}
        case = Case(
            notes=dict.fromkeys(self.notes), sources=self.sources, projects=self.projects, **parts
        )
        return case if self.earlier is None else carry_edits(self.earlier, case)

    def keep_between(self, start: Any, end: Any) -> None:
        """Like `Case.with_span`, but before the numbers of any unread series are read."""
        self._name_buses()
        tables = {name: self.table(name) for name in TABLES}
        unread = [one for one in self.series.values() if isinstance(one, UnreadSeries)]
        self.put(tables | with_lines_named(tables | self.series))
        whole = Contents(
            Settings(**self.settings), self.tables, {n: s for n, s in self.series.items() if len(s)}
        )
        span, notes = horizon_edits.span_between(whole, start, end)
        changed, cuts = horizon_edits.during(whole, np.array(span))
        self.notes += [*(text for one in unread for text in one.notes), *whole.held_notes]
        self.notes += [*notes, *cuts]
        self.settings["period_hours"] = whole.period_hours
        self.settings |= {key: changed[key] for key in changed.keys() & SETTING_KEYS}
        self.series = {}
        self.put(whole.parts | changed)

    def add(self, files: CaseFiles) -> None:
        """Lay a case's own files over this draft, which holds their `network`, if any."""
        own, named = dict(files.parts), self._names()
        if files.stated.network:
            if "orders" not in own and len(self.table("units")) and "units" in own:
                self._update_units(cast(Table, own.pop("units")))
            self._make_room(own, files.stated.network)
            self._set_clock(files.stated.conventions.timezone)
        if len(self.table("buses")) and "buses" in own:
            self.update_buses(cast(Table, own.pop("buses")))
        self.put(own)
        if "outages" not in own:
            self._drop_rows("outages", "name", named - self._names())
        self.settings |= {"name": files.name, "description": "", **files.stated.settings}
        self.notes += [*files.stated.notes, *files.notes]
        self.sources += files.sources
        self.conventions = files.stated.conventions

    def _set_clock(self, zone_name: str | None) -> None:
        """A case's time zone is also that of the network under it."""
        if zone_name is None or zone_name == NO_CLOCK_CHANGE:
            return
        for name, table in self.tables.items():
            if "period" in table:
                self.tables[name] = table.replace(period=converted(table["period"], zone_name))
        for name, one in self.series.items():
            self.series[name] = one.relabelled(converted(one.periods, zone_name))

    def periods(self) -> tuple[Any, ...]:
        """Those that its parts name so far."""
        tables = {name: self.table(name) for name in TABLES}
        return find_periods(tables, [one for one in self.series.values() if len(one)])

    def _make_room(self, own: Collection[str], network: str) -> None:
        gone = {*own, *(_MARKET if "orders" in own else ())} - {"buses"}
        gone |= {table for table, wide in WIDE_FORM.items() if wide in own}
        if "loads" in own:
            gone.add("load_profile")
        gone |= {name for name, one in self.series.items() if one.table in gone}
        had = [*(name for name in TABLES if len(self.table(name))), *self.series]
        demand = f"fixed loads ({self.table('loads')['demand_mw'].sum():,.6g} MW)"
        words = {"orders": "generators' offers", "loads": demand}
        if len(set(self.table("loads")["period"])) > 1 or "loads-demand_mw" in (*own, *had):
            words["loads"] = "fixed loads"
        kept = ", ".join(words.get(name, name) for name in had if name not in gone)
        left = ", ".join(words.get(name, name) for name in had if name in gone)
        self.notes.append(
            Caution(
                "network-tables-kept",
                f"From the network {network}, the case keeps: {kept}."
                + (f" Its own tables take the place of: {left}." if left else ""),
            )
        )
        self.remove(*gone)
        if "orders" in own:
            self.settings["has_costs"] = True

    def _names(self) -> set[str]:
        """Whatever an outage may name."""
        tables = [self.tables[name] for name in _MAY_BE_OUT if name in self.tables]
        columns = {(t, c) for t in tables for c in (t.spec.named_by, "participant") if c in t}
        return {name for table, column in columns for name in table[column]}

    def _drop_rows(self, name: str, column: str, gone: Collection[str]) -> None:
        if gone and name in self.tables:
            self.tables[name] = self.tables[name].select(~among(self.tables[name][column], gone))

    def update_buses(self, given: Table) -> None:
        """Change the buses that `given` lists, in the cells where it differs from the default."""
        self._name_buses()
        buses = self.tables["buses"]
        place = pd.Index(buses["bus"]).get_indexer(given["bus"])
        for position in np.flatnonzero(place < 0)[:1]:
            bus = given["bus"][position]
            raise given.error(
                position, f"the case has no bus {bus!r}.{suggestion(bus, buses['bus'])}"
            )
        self.tables["buses"] = _overlaid(buses, given, place)

    def set_zones(self, zones: Table | None, *, new_profile: bool) -> None:
        """Move these buses to other bidding zones. A `new_profile` may be stated for those."""
        self._name_buses()
        if zones is not None:
            before = self.tables["buses"]
            self.update_buses(zones)
            self.tables["buses"] = rezoned(before, self._parts())
        if new_profile:
            self.tables["buses"] = for_new_profile(self._parts())

    def _parts(self) -> dict[str, Any]:
        return {**{name: self.table(name) for name in TABLES}, **self.series}

    def _update_units(self, given: Table) -> None:
        """Add to the network's own units, so that their minimums and fixed costs stay."""
        units = self.tables["units"]
        new = ~pd.Index(given["participant"]).isin(units["participant"])
        columns = {name: np.append(units[name], given[name][new]) for name in units}
        rows = np.array(
            [f"{row} of {units.origin}" for row in units.rows] + [""] * new.sum(), dtype=object
        )
        place = pd.Index(columns["participant"]).get_indexer(given["participant"])
        rows[place] = given.rows
        self.tables["units"] = _overlaid(
            Table(units.spec, columns, given.origin, rows), given, place
        )

    def set_offers(self, orders: Table) -> None:
        """Replace the orders, and drop the rows of participants that no longer have any."""
        before = np.concatenate([self.table(n)["participant"] for n in ("orders", *_OF_UNITS)])
        dropped = dict.fromkeys(before[~among(before, orders["participant"])])
        self.remove("orders")
        self._drop_rows("outages", "name", dropped.keys() - self._names())
        for name in _OF_PARTICIPANTS:
            self._drop_rows(name, "participant", dropped)
        for name, one in self.series.items():
            self.series[name] = one.without(dropped) if one.table in _OF_PARTICIPANTS else one
        if dropped:
            self.notes.append(
                Caution(
                    "units-without-offer",
                    f"These units have no offer, and are left out: {listing(dropped)}.",
                )
            )
        units = self.table("units")
        kept = units["participant"][(units["min_mw"] > 0) | (units["no_load_cost_per_h"] != 0)]
        if len(kept):
            self.notes.append(
                Caution(
                    "units-keep-minimum",
                    f"These units keep their own minimum and no-load cost: {listing(kept)}.",
                )
            )
        self.tables["orders"] = orders
        self.settings["has_costs"] = True

    def _name_buses(self) -> None:
        """With no list of buses, a slip in a name makes a new bus: point out the likely ones."""
        if len(self.table("buses")):
            return
        self.tables["buses"] = named_buses({name: self.table(name) for name in TABLES})
        alike = defaultdict(list)
        for bus in self.tables["buses"]["bus"]:
            plain = unicodedata.normalize("NFKC", bus).casefold()
            alike[re.sub(r"^0+(?=\d)|\.0+$|\s", "", plain)].append(repr(bus))
        if twins := [" and ".join(names) for names in alike.values() if len(names) > 1]:
            self.notes.append(
                Caution(
                    "buses-look-alike",
                    f"These names look alike but are different buses: {listing(twins)}.",
                )
            )


def _overlaid(table: Table, given: Table, place: np.ndarray) -> Table:
    """The table with, in the rows `place`, the cells of `given` that differ from the default."""
    changed = {}
    for column in given.spec.columns[1:]:
        values = given[column.name]
        stated = ~pd.isna(values) & (values != column.default)
        changed[column.name] = table[column.name].copy()
        changed[column.name][place[stated]] = values[stated]
    return table.replace(**changed)
