"""The case: validated tables that never change. Each `with_` method returns a new case."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from gridmarket.case import edits, horizon_edits
from gridmarket.case.checks import check
from gridmarket.case.contents import Contents
from gridmarket.case.keywords import CaseKeywords, given_parts
from gridmarket.case.limits import change_limit
from gridmarket.case.names import line_names, participant_names, with_lines_named
from gridmarket.case.periods import find_periods, index_periods
from gridmarket.case.project import Project
from gridmarket.case.project_edits import ProjectEdit, has_horizon, take_out
from gridmarket.case.project_loads import DEMAND, OwnShares, own_shares
from gridmarket.case.quick_edits import QuickEdits
from gridmarket.case.schema import ANY_PERIOD, FIXED_STATE, TABLES
from gridmarket.case.series import Series
from gridmarket.case.settings import SETTING_KEYS, Settings
from gridmarket.case.table import Table
from gridmarket.completion import spell_out
from gridmarket.errors import Caution, InputError, as_caution, one_of

_EMPTY = {name: Table(spec) for name, spec in TABLES.items()}


class Case(Contents):
    """A market and its network.

    `Case(orders=..., branches=...)` takes each table as a DataFrame or a mapping of columns, and
    each key of `case.toml` as a keyword. `series` maps names such as "fuels-price" to wide tables,
    with `period` and one column a name. `case.orders`, `case.series` and so on return copies.
    `notes` are a reader's warnings; `warnings` holds these and the case's own. `sources` are the
    files and folders that it was read from, which no output may replace. `projects` are the name
    and annual cost of each project that `with_changes` has made in it.
    """

    buses: pd.DataFrame
    branches: pd.DataFrame
    links: pd.DataFrame
    interfaces: pd.DataFrame
    orders: pd.DataFrame
    loads: pd.DataFrame
    load_profile: pd.DataFrame
    units: pd.DataFrame
    startups: pd.DataFrame
    availability: pd.DataFrame
    storage: pd.DataFrame
    reserves: pd.DataFrame
    reserve_offers: pd.DataFrame
    blocks: pd.DataFrame
    domain: pd.DataFrame
    outages: pd.DataFrame
    fuels: pd.DataFrame
    energy_limits: pd.DataFrame

    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    sources: tuple[Path, ...]
    projects: tuple[tuple[str, float | None], ...] = ()
    # The links and participants that outages have removed, which a contingency list may still name.
    taken_out: frozenset[str] = frozenset()
    # None until a project adds demand. Like `taken_out`, it is not saved.
    own_shares: OwnShares | None = None

    def __init__(
        self,
        *,
        notes: Iterable[str] = (),
        sources: Iterable[Path] = (),
        projects: Iterable[tuple[str, float | None]] = (),
        **keywords: Unpack[CaseKeywords],
    ) -> None:
        parts = given_parts(**keywords)
        tables, series = _tables_and_series(parts)
        for name, part in with_lines_named(tables | series).items():
            (tables if name in TABLES else series)[name] = part
        super().__init__(
            Settings(**{key: parts[key] for key in SETTING_KEYS if key in parts}), tables, series
        )
        notes = tuple(map(as_caution, [notes] if isinstance(notes, str) else notes))
        notes += tuple(self.held_notes)
        unpriced = () if self.settings.has_costs else (_NO_COSTS,)
        warnings = (*notes, *unpriced, *check(self))
        vars(self).update(
            notes=notes, sources=_absolute(sources), projects=tuple(projects), warnings=warnings
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A case cannot change. Its with_ methods return a changed copy.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    if not TYPE_CHECKING:  # to a type checker, this would make every misspelt name a table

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
    def series(self) -> dict[str, pd.DataFrame]:
        """Copies of the series by name, each with the periods as its index."""
        return {name: one.frame() for name, one in self._series.items()}

    def replace(
        self,
        *,
        notes: Iterable[str] | None = None,
        sources: Iterable[Path] | None = None,
        projects: Iterable[tuple[str, float | None]] | None = None,
        **keywords: Unpack[CaseKeywords],
    ) -> "Case":
        """A copy with other tables or settings: `case.replace(orders=frame, voll=5000)`.

        `series` replaces the series that it names, and None takes one away, or all of them.
        """
        parts = given_parts(**keywords) | ({} if projects is None else {"projects": projects})
        sources = self.sources if sources is None else _absolute(sources)
        if notes is None and not parts:
            same = copy(self)
            vars(same)["sources"] = sources
            return same
        kept = {**vars(self.settings), **self.parts, "projects": self.projects}
        # The series of a table that is taken away go with it.
        gone = {name for name, part in parts.items() if part is None}
        kept |= {n: None for n, one in self._series.items() if gone & {one.table, "series"}}
        kept |= parts
        changed = Case(notes=self.notes if notes is None else notes, sources=sources, **kept)
        return carry_edits(self, changed)

    def with_limit(self, branch: str | int, limit_mw: float | None) -> "Case":
        """A copy in which a branch, link or interface has this limit; None frees it.

        An emergency rating keeps its margin over the limit, and a one-way link stays one-way.
        """
        return self._over(self.periods, change_limit(self.parts, branch, limit_mw))

    def with_outage(self, *names: str | int) -> "Case":
        """A copy with these branches, links or participants out of service.

        Their series, planned outages, energy limits and reserve offers go with them.
        """
        return self.keeping_horizon(**edits.outage(self.parts, names))

    def keeping_horizon(self, **parts: Any) -> "Case":
        """Like `replace`, but no period is lost with the last rows that named it."""
        changed = self._over(self.periods, parts)
        if parts.keys() & {"links", "orders"}:
            before, after = (
                {*line_names(case.parts), *participant_names(case.parts)}
                for case in (self, changed)
            )
            vars(changed)["taken_out"] = self.taken_out | (before - after)
        return changed

    def _over(self, periods: Sequence[Any], parts: Mapping[str, Any]) -> "Case":
        """`replace`, with a load profile of ones if nothing else would name these periods."""
        kept: dict[str, Any] = {**self.parts, **parts}
        for name in (name for name, part in parts.items() if part is None and name in TABLES):
            kept |= {series: None for series in kept if series.startswith(f"{name}-")}
            kept[name] = _EMPTY[name]
        series = [part for part in kept.values() if isinstance(part, Series) and len(part)]
        if not set(periods) <= set(find_periods(kept, series)):
            profile = kept["load_profile"]
            unnamed = sorted(set(periods) - set(profile["period"]))
            kept["load_profile"] = profile.extended(period=unnamed, scale=1.0)
        return self.replace(**kept)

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
        A sloped step keeps its slope. A value that is given takes the place of a series, and the
        cost of any fuel still adds to the price.
        """
        return self._over(
            self.periods, edits.offer(self.parts, participant, price, quantity_mw, step)
        )

    def with_load_scale(self, scale: float, zone: str | None = None) -> "Case":
        """A copy with fixed demand multiplied by `scale`, everywhere or in one zone."""
        return self.replace(**edits.load_scale(self.parts, self.bus_of("loads"), scale, zone))

    def with_periods(self, periods: Iterable[Any]) -> "Case":
        """A copy with these periods alone. Initial states then apply to the first of them.

        Energy limits and `co2_limit_t` are cut in step with the hours, with a warning.
        """
        wanted = Table(TABLES["load_profile"], {"period": list(periods), "scale": 1.0}, "periods")
        if not len(wanted):
            raise InputError("with_periods needs at least one period.")
        wanted.refuse(wanted["period"] == ANY_PERIOD, "only a block can have the period `any`.")
        return self._during(np.sort(index_periods(wanted, self.periods)))

    def with_span(self, start: Any = None, end: Any = None) -> "Case":
        """`with_periods` for those from `start` to `end`, both included. None leaves an end open.

        A bare date as `end` means that day's last period.
        """
        span, notes = horizon_edits.span_between(self, start, end)
        if span == self.span:
            return self.replace(notes=[*self.notes, *notes] if notes else None)
        return self._during(np.array(span), notes)

    def _during(self, places: np.ndarray, notes: Iterable[str] = ()) -> "Case":
        changed, cuts = horizon_edits.during(self, places)
        changed |= {"period_hours": self.period_hours, "notes": [*self.notes, *notes, *cuts]}
        return self._over([self.periods[place] for place in places], changed)

    def with_commitment(self, states: Any) -> "Case":
        """A copy with units fixed on or off, by a wide table of 1, 0 and empty cells.

        Names that cannot be committed, and periods that the table lacks, earn a warning.
        """
        changed, notes = horizon_edits.commitment(self, Series.of(FIXED_STATE, states))
        return self.replace(**changed, notes=[*self.notes, *notes])

    def with_changes(self, *projects: Any) -> "Case":
        """A copy with these projects made, one after another. Its `notes` say what changed.

        A project is a folder or workbook with only the cells that it adds or changes, or a mapping
        of the keywords of `Case`. A list stands for its items.
        """
        case = self
        for given in projects:
            if isinstance(given, list | tuple):
                case = case.with_changes(*given)
                continue
            project = given.project(case) if isinstance(given, QuickEdits) else as_project(given)
            edit = ProjectEdit(case, project)
            parts: dict[str, Any] = edit.parts | {
                "notes": [*case.notes, *edit.notes],
                "sources": [*case.sources, *project.sources],
                "projects": [*case.projects, (project.name, project.annual_cost)],
            }
            made = case.keeping_horizon(**parts) if has_horizon(case) else case.replace(**parts)
            if project.parts.keys() & {"loads", DEMAND}:
                vars(made)["own_shares"] = own_shares(case.parts, made.parts, case.own_shares or {})
            case = made
            if edit.taken_out:
                case = case.keeping_horizon(**take_out(case, edit.taken_out))
        return case

    def with_zones(self, zones: Mapping[Any, Any]) -> "Case":
        """A copy with these buses in these bidding zones. Other buses keep theirs.

        Load profiles and reserves keep the buses for which they were stated.
        """
        return self.replace(**edits.zones(self.parts, zones))


spell_out(Case.__init__)
spell_out(Case.replace)

_NO_COSTS = Caution(
    "no-costs",
    "The case states no costs, so prices and money are left empty, and the dispatch is only one "
    "that is feasible. Add costs to the file (gencost or poly_cost), or give --offers FILE.",
)


def carry_edits(earlier: Case, new: Case) -> Case:
    """Tell a case that was just built from another what that one's tables do not show."""
    vars(new).update(taken_out=earlier.taken_out, own_shares=earlier.own_shares)
    return new


def as_project(source: Any) -> Project:
    """A project from its folder or workbook, or from a mapping. A Project passes through."""
    if isinstance(source, str | os.PathLike):
        # On first use: the table reader needs this package's schema, so it loads after it.
        from gridmarket.formats.project_files import read_project

        source = read_project(source)
    if isinstance(source, Mapping):
        source = Project.of(source)
    if not isinstance(source, Project):
        kind = type(source).__name__
        raise InputError(f"A project is a folder, a workbook or a mapping of tables, not {kind}.")
    return source


def _tables_and_series(parts: dict[str, Any]) -> tuple[dict[str, Table], dict[str, Series]]:
    """From the keywords of `Case`, which must all be known. An empty series is left out."""
    given = parts.get("series") or {}
    if not isinstance(given, Mapping):
        raise InputError('series must map names such as "fuels-price" to tables.')
    by_keyword = {name: part for name, part in parts.items() if "-" in name}
    known = [*TABLES, *SETTING_KEYS, "series"]
    for name in parts.keys() - by_keyword.keys() - set(known):
        one_of("a table or setting", name, known)
    tables = {name: _as_table(name, parts.get(name)) for name in TABLES}
    given = by_keyword | dict(given)
    wide = (Series.of(name, data) for name, data in given.items() if data is not None)
    return tables, {one.name: one for one in wide if len(one)}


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
