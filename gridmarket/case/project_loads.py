"""Adds a project's demand to the case's own, whether either is a constant, rows or a series."""

from collections import defaultdict
from typing import Any

import numpy as np

from gridmarket.case.edits import Changes
from gridmarket.case.names import Parts
from gridmarket.case.series import Series
from gridmarket.case.series_rows import find_rows, loads_by_name, payers
from gridmarket.case.table import Table, among
from gridmarket.errors import InputError, suggestion

DEMAND = "loads-demand_mw"
FLAT_PAYER = "added_load:"
ADDS_DEMAND = "adds demand:"
"""What a case's notes say of a project that does."""

_Load = tuple[str, str, bool]
"""Who pays, at which bus, and whether it is flat. One series stands for all such rows."""
OwnShares = dict[_Load, dict[Any, float]]
"""For series that projects have added to: by period, the share that is the case's own."""


def add_loads(parts: Parts, more: Table, more_series: Series | None) -> Changes:
    """`more_series` replaces constants of `more` alone."""
    own, own_series = parts["loads"], parts.get(DEMAND) or None
    unnamed = more["flat"] & (more["participant"] == "")
    more = more.replace(
        participant=np.where(unnamed, FLAT_PAYER + more["bus"], more["participant"])
    )
    if more_series:
        more = with_series_rows(parts, more, more_series)
    loads = own.joined(more)
    if not (like := own_series or more_series):
        return {"loads": loads}
    sides = [_Side(own, own_series), _Side(more, more_series)]
    varying = list(dict.fromkeys([*sides[0].columns, *sides[1].columns]))
    place = {period: k for k, period in enumerate(like.periods)}
    values = np.column_stack([sum(s.demand_mw(load, place) for s in sides) for load in varying])
    # Rows for single periods are in the series now, so one row is left for each such load.
    side = _Side(loads, None)
    keep, period = np.ones(len(loads), dtype=bool), loads["period"].copy()
    for load in varying:
        keep[side.rows[load][1:]], period[side.rows[load][0]] = False, None
    loads = loads.replace(period=period).select(keep)
    stated = sides[1].names | sides[0].names
    names = _column_names(loads, {load: stated[load] for load in varying}, like.origin)
    return {"loads": loads, DEMAND: like.replace(values, names)}


def own_shares(parts: Parts, changed: Parts, known: OwnShares) -> OwnShares:
    """`known` are those of `parts`, to which a project has added demand in `changed`."""
    before, after = (_Side(own["loads"], own.get(DEMAND) or None) for own in (parts, changed))
    periods = changed[DEMAND].periods if after.columns else ()
    place, shares = {period: k for k, period in enumerate(periods)}, dict(known)
    for load in after.columns:
        own_mw, total_mw = before.own_mw(load, place, known), after.demand_mw(load, place)
        if (own_mw != total_mw).any():
            share = np.divide(own_mw, total_mw, out=np.ones(len(place)), where=total_mw != 0)
            shares[load] = dict(zip(periods, share.tolist(), strict=True))
    return shares


def own_demand(parts: Parts, period: Any, known: OwnShares) -> Changes:
    """Constant loads, as they stand in this period without what projects have added to them."""
    side = _Side(parts["loads"], parts.get(DEMAND) or None)
    periods = (
        parts[DEMAND].periods if side.columns else {period, *parts["loads"]["period"]} - {None}
    )
    place = {own: k for k, own in enumerate(periods)}
    demand_mw = [side.own_mw(load, place, known)[place[period]] for load in side.rows]
    loads = parts["loads"].select(np.array([rows[0] for rows in side.rows.values()], dtype=int))
    return {"loads": loads.replace(demand_mw=demand_mw, period=None), DEMAND: None}


class _Side:
    """The demand of the case, or of the project."""

    def __init__(self, loads: Table, series: Series | None) -> None:
        self._loads, self._series = loads, series
        each = _each(loads)
        self.rows: dict[_Load, list[int]] = defaultdict(list)
        for row, load in enumerate(each):
            self.rows[load].append(row)
        pairs = zip(*find_rows(series, {"loads": loads}), strict=True) if series else ()
        self.columns = {each[row]: column for row, column in pairs}
        self.names = {load: series.names[k] for load, k in self.columns.items()} if series else {}

    def demand_mw(self, load: _Load, place: dict[Any, int]) -> np.ndarray:
        if self._series and load in self.columns:
            return self._series.values[:, self.columns[load]]
        demand_mw = np.zeros(len(place))
        for row in self.rows.get(load, ()):
            period = self._loads["period"][row]
            if period is not None and period not in place:
                raise self._loads.error(row, f"period {period} lies outside the horizon.")
            demand_mw[place.get(period, slice(None))] += self._loads["demand_mw"][row]
        return demand_mw

    def own_mw(self, load: _Load, place: dict[Any, int], known: OwnShares) -> np.ndarray:
        """Projects add rows after a load's own, so its first row for a period is that."""
        if load in self.columns:
            share = [known[load].get(period, 1.0) for period in place] if load in known else 1.0
            return self.demand_mw(load, place) * share
        own_mw = np.zeros(len(place))
        for row in self.rows.get(load, [])[::-1]:
            own_mw[place.get(self._loads["period"][row], slice(None))] = self._loads["demand_mw"][
                row
            ]
        return own_mw


def _each(loads: Table) -> list[_Load]:
    return list(zip(payers(loads), loads["bus"], loads["flat"].tolist(), strict=True))


def with_series_rows(parts: Parts, more: Table, series: Series) -> Table:
    """A column may name a bus, or a load of the case, for which the project has no row."""
    own, buses = parts["loads"], parts["buses"]["bus"]
    known, who, rows = loads_by_name(own), set(payers(own)), []
    for name in series.names[~among(series.names, loads_by_name(more))]:
        place = f"{series.origin}, column {name}"
        if name in who:
            if len(set(own["bus"][known[name]])) > 1:
                raise InputError(f"{place}: it has demand at several buses. Name a bus.")
            rows.append((own["bus"][known[name][0]], name, own["flat"][known[name][0]]))
        elif name in buses:
            rows.append((name, "", False))
        else:
            hint = suggestion(name, [*buses, *who])
            raise InputError(f"{place}: there is no bus or load of this name.{hint}")
    if not rows:
        return more
    bus, participant, flat = map(list, zip(*rows, strict=True))
    return more.extended(bus=bus, participant=participant, flat=flat, demand_mw=0.0)


def _column_names(loads: Table, stated: dict[_Load, str], origin: str) -> list[str]:
    """For each load, its old name if that still means it alone, or else a fuller one."""
    known, each, names = loads_by_name(loads), _each(loads), []
    for load, old in stated.items():
        payer, bus, _ = load
        for name in (old, payer, f"{payer}:{bus}"):
            if {each[row] for row in known.get(name, ())} == {load}:
                names.append(name)
                break
        else:
            raise InputError(
                f"{origin}, column {old}: {payer} would have both flat and scaled demand at bus "
                f"{bus}. Give the flat load a participant of its own."
            )
    return names
