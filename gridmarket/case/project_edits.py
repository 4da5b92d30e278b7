"""What a project changes in a case, and the words that say so."""

from typing import Any

import numpy as np

from gridmarket.case import edits
from gridmarket.case.contents import Contents
from gridmarket.case.holding import held
from gridmarket.case.limits import change_limit, follow_limits
from gridmarket.case.names import LINES, line_names, name_columns, name_lines, participant_names
from gridmarket.case.periods import on_own_clock, require_every_period
from gridmarket.case.project import Project
from gridmarket.case.project_loads import ADDS_DEMAND, DEMAND, add_loads, with_series_rows
from gridmarket.case.project_rows import Overlay, is_given
from gridmarket.case.schema import ANY_PERIOD, TABLES
from gridmarket.case.series import Series
from gridmarket.case.series_rows import find_rows, with_rows_for
from gridmarket.case.table import Table, among
from gridmarket.case.titles import Titles
from gridmarket.case.zones import rezoned
from gridmarket.errors import Caution, InputError, listing

_WIDE_PROFILE = "load_profile-scale"
_LIMITS, _RATINGS = "branches-limit_mw", "branches-emergency_limit_mw"


def has_horizon(case: Contents) -> bool:
    """Whether the case names its periods. If not, a project may."""
    return any(
        isinstance(part, Series) or ("period" in part and (case.period_of(name) >= 0).any())
        for name, part in case.parts.items()
    )


def take_out(case: Contents, outages: Table) -> edits.Changes:
    """`edits.outage` for a project's rows."""
    parts = case.parts
    known = np.append(line_names(parts), participant_names(parts))
    names = name_lines(parts, outages, "name", known)[0]
    for row in np.flatnonzero(~among(names, known))[:1]:
        cause = edits.unknown("branch, link or participant", names[row], known)
        raise outages.error(row, str(cause))
    return edits.outage(parts, names)


class ProjectEdit:
    """`parts` are the case's tables, series and settings with the project made; `notes` say so."""

    def __init__(self, case: Contents, project: Project) -> None:
        self._case, self._told = case, list[str]()
        self._titles = Titles(case)
        self.parts: dict[str, Any] = case.parts
        self.taken_out: Table | None = None
        """Outages for good. They wait until `parts` are checked, lest they hide a wrong name."""
        self.notes = list(project.notes)
        given = dict(project.parts)
        if has_horizon(case):
            given = {name: self._within_horizon(part) for name, part in given.items()}
        for kind in TABLES:
            if kind == "loads" and (kind in given or DEMAND in given):
                self._add_loads(given.get(kind, Table(TABLES[kind])), given.pop(DEMAND, None))
            elif kind in given and kind != "outages":
                self._lay_table(given[kind])
        if _LIMITS in given:
            self._move_ratings_with(name_columns(self.parts, given[_LIMITS]), given)
        for series in (part for part in given.values() if isinstance(part, Series)):
            self._lay_series(series)
        if "buses" in given:
            self.parts["buses"] = rezoned(case.table("buses"), self.parts)
        for name, limit_mw in project.limits_mw.items():
            self.parts |= change_limit(self.parts, name, limit_mw)
            title = self._titles.line(name)
            self._told.append(
                f"removes the limit of {title}"
                if limit_mw == np.inf
                else f"sets the limit of {title} to {limit_mw:g} MW"
            )
        if "outages" in given:
            self._add_outages(given["outages"])
        self._set(project)
        told = "; ".join(self._told) or "changes nothing"
        self.notes.append(Caution("case-changed", f"Changed by {project.name}, which {told}."))

    def _within_horizon(self, part: Any) -> Any:
        """A project for a year also fits a week of it."""
        periods = self._case.periods
        if isinstance(part, Series) or "period" in part:
            part = on_own_clock(part, periods)
        if isinstance(part, Series):
            part, notes = held(part, periods)
            self.notes += notes
            inside = among(np.array(part.periods, dtype=object), periods)
            cut = part.during(np.flatnonzero(inside))
            require_every_period(cut, periods)
        elif "period" in part:
            inside = among(part["period"], [*periods, None, ANY_PERIOD])
            if not among(part["period"], periods).any():
                horizon = f"the horizon, which runs from {periods[0]} to {periods[-1]}"
                part.refuse(~inside, f"period {{period}} lies outside {horizon}.")
            cut = part.select(inside)
        else:
            return part
        if not inside.all():
            text = f"{(~inside).sum():,} row(s) lie outside the case's periods, and are left out."
            self.notes.append(Caution("project-outside-horizon", f"{part.origin}: {text}"))
        return cut

    def _lay_table(self, given: Table) -> None:
        kind = given.spec.name
        if kind in (*LINES, "interfaces"):
            given = self._lines_named(given)
        if kind == "periods" and has_horizon(self._case) and not len(self.parts[kind]):
            self.parts[kind] = Table(TABLES[kind], {"period": self._case.periods})
        if kind == "load_profile" and self.parts.get(_WIDE_PROFILE):
            self.parts[_WIDE_PROFILE] = None
            self._told.append("replaces the load profile")
        before = self.parts[kind]
        if kind == "branches":
            self._move_ratings(given)
            moved = self.parts[kind]["emergency_limit_mw"]
            self.parts[kind] = before.replace(emergency_limit_mw=moved)
        overlay = Overlay(self.parts, given, self._titles)
        self.parts |= overlay.as_orders() if kind == "orders" else overlay.by_key()
        self._told += overlay.told

    def _lines_named(self, given: Table) -> Table:
        """A row that gives no buses of its own may name its line as FROM-TO."""
        if given.spec.name == "interfaces":
            names, forward = name_lines(self.parts, given, "branch", line_names(self.parts))
            against = -np.nan_to_num(given["weight"], nan=1.0)
            return given.replace(branch=names, weight=np.where(forward, given["weight"], against))
        key = LINES[given.spec.name]
        known = np.append(line_names(self.parts), given[key][is_given(given["from_bus"])])
        names, forward = name_lines(self.parts, given, key, known)
        signed = [c for c in given if "min_" in c or "max_" in c or c == "shift_deg"]
        given.refuse(
            ~forward & np.any([is_given(given[c]) for c in signed], axis=0),
            "{name} runs the other way, so the signs would be wrong. Use its own name.",
            name=names,
        )
        return given.replace(**{key: names})

    def _move_ratings(self, given: Table) -> None:
        """An emergency rating and a stated margin follow a new limit, as under `with_limit`."""
        branches = self.parts["branches"]
        rated = ~np.isnan(branches["emergency_limit_mw"])
        rated |= self._case.varies("branches", "emergency_limit_mw")
        rated |= among(branches["branch"], self.parts["domain"]["branch"])
        moving = among(given["branch"], branches["branch"][rated]) & is_given(given["limit_mw"])
        for row in np.flatnonzero(moving):
            self.parts |= change_limit(self.parts, given["branch"][row], given["limit_mw"][row])
        before, after = (
            table["emergency_limit_mw"] for table in (branches, self.parts["branches"])
        )
        own = given["branch"][is_given(given["emergency_limit_mw"])]
        moved = (before != after) & ~np.isnan(before) & ~among(branches["branch"], own)
        if moved.any():
            names = self._titles.lines(branches["branch"][moved])
            self._told.append(f"moves the emergency rating of {names} with the limit")

    def _move_ratings_with(self, limits: Series, given: dict[str, Any]) -> None:
        """The same for a series of limits. What the project itself states stays as it is."""
        stated = {_RATINGS: set[str](), "domain-ram_mw": set(), "domain-ram_reverse_mw": set()}
        for number, names in stated.items():
            kind, column = number.split("-")
            if kind in given:
                own = self._lines_named(given[kind]) if kind in LINES else given[kind]
                names.update(own["branch"][is_given(own[column])])
            if number in given:
                own = name_columns(self.parts, given[number]) if kind in LINES else given[number]
                names.update(self.parts[kind]["branch"][find_rows(own, self.parts)[0]])
        find_rows(limits, self.parts)  # refuses an unknown name
        changed, moved = follow_limits(self.parts, limits, stated)
        self.parts |= changed
        if moved:
            self._told.append(
                f"moves the emergency rating of {self._titles.lines(moved)} with the limit"
            )

    def _add_loads(self, loads: Table, series: Series | None) -> None:
        flat = (with_series_rows(self.parts, loads, series) if series else loads)["flat"]
        self.parts |= add_loads(self.parts, loads, series)
        names = set() if series is None else set(series.names)
        steady = (loads["period"] == None) & ~among(loads["bus"], names)  # noqa: E711
        steady &= ~among(loads["participant"], names)
        rows = zip(loads["demand_mw"], loads["bus"], steady, strict=True)
        said = [f"{mw:g} MW at bus {bus}" if fixed else f"at bus {bus}" for mw, bus, fixed in rows]
        said += sorted(f"a series for {name}" for name in names)
        profiled = len(self._case.table("load_profile")) or self._case.varies("load_profile")
        text = f"{ADDS_DEMAND} {listing(dict.fromkeys(said))}"
        if profiled and not flat.all():
            text += " (times the case's load profile, unless flat is true in loads)"
        self._told.append(text)

    def _lay_series(self, series: Series) -> None:
        kind = series.table
        if kind in LINES:
            series = name_columns(self.parts, series)
        table = self.parts[kind]
        if kind == "load_profile":
            if len(table):
                self._told.append("replaces the load profile")
            self.parts[kind] = Table(table.spec)
        elif kind == "availability":
            timed = among(table["participant"], series.names) & is_given(table["period"])
            self.parts[kind] = table.select(~timed)
            self.parts |= with_rows_for(self.parts, {series.name: series})
        named = np.zeros(len(self.parts[kind]), dtype=bool)
        named[find_rows(series, self.parts)[0]] = True
        self.parts |= edits.without_series(self.parts, kind, named, series.column)
        self.parts[series.name] = series.over(self.parts.get(series.name))
        self._told.append(f"sets the series {series.name} of {listing(series.names)}")

    def _add_outages(self, given: Table) -> None:
        """An outage with no start, end or share takes its name out for good."""
        first, last = is_given(given["start"]), is_given(given["end"])
        for_good = ~first & ~last & ~(given["share"] > 0)
        if not for_good.all():
            periods = self._case.periods
            start = np.where(first, given["start"], periods[0])
            planned = given.replace(start=start, end=np.where(last, given["end"], periods[-1]))
            planned = planned.select(~for_good)
            self.parts["outages"] = self.parts["outages"].joined(planned.read_as(TABLES["outages"]))
            self._told.append(f"plans outages of {self._named(planned)}")
        if for_good.any():
            self.taken_out = given.select(for_good)
            self._told.append(f"takes out {self._named(self.taken_out)}")

    def _named(self, outages: Table) -> str:
        """FROM-TO shows as the line that it was taken for."""
        known = np.append(line_names(self.parts), participant_names(self.parts))
        known = np.append(known, self.parts["interfaces"]["interface"])
        return self._titles.lines(dict.fromkeys(name_lines(self.parts, outages, "name", known)[0]))

    def _set(self, project: Project) -> None:
        settings, own = dict(project.settings), self._case.currency
        if (currency := settings.pop("currency", "")) and own and currency != own:
            raise InputError(f"{project.name} is in {currency}, but the case is in {own}.")
        for key, value in settings.items():
            if value != getattr(self._case.settings, key):
                self.parts[key] = value
                self._told.append(f"sets {key} to {value}")
