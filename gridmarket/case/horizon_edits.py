"""Edits along time: keeping some periods, and fixing the states of units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case.contents import Contents
from gridmarket.case.edits import Changes, pruned
from gridmarket.case.holding import held
from gridmarket.case.periods import find_span, on_own_clock, reaches_outside
from gridmarket.case.schema import FIXED_STATE
from gridmarket.case.series import Series
from gridmarket.case.table import among
from gridmarket.case.times import as_last_period, as_period
from gridmarket.errors import Caution, InputError, listing


def span_between(case: Contents, start: Any, end: Any) -> tuple[range, list[str]]:
    """The places of the periods from `start` to `end`, and a warning if the case has fewer."""
    first, last = _label("start", start, as_period), _label("end", end, as_last_period)
    horizon = f"the case runs from {case.periods[0]} to {case.periods[-1]}"
    asked = " and ".join(f"{k} {v}" for k, v in (("start", start), ("end", end)) if v is not None)
    try:
        span = find_span(case.periods, first, last)
    except InputError as error:
        alone = " This case has one period." * (len(case.periods) == 1)
        raise InputError(f"{asked}: {error}{alone}") from None
    if not span:
        raise InputError(f"With {asked} no period is left: {horizon}.")
    if reaches_outside(case.periods, case.calendar, first, last):
        text = f"The span with {asked} has only {len(span):,} period(s), because {horizon}."
        return span, [Caution("span-cut-short", text)]
    return span, []


def _label(what: str, given: Any, parse: Any) -> Any:
    try:
        return None if given is None else parse(given.strip() if isinstance(given, str) else given)
    except ValueError as error:
        raise InputError(f"{what} is {given!r}, but must be {error}.") from None


def during(case: Contents, places: np.ndarray) -> tuple[Changes, list[str]]:
    """What changes when only the periods at these sorted places stay, and warnings."""
    kept = np.zeros(len(case.periods), dtype=bool)
    kept[places] = True
    changed: Changes = {}
    for name, part in case.parts.items():
        if isinstance(part, Series):
            changed[name] = part.during(places)
        elif len(part) and "period" in part and (when := case.period_of(name)).max() >= 0:
            changed[name] = part.select((when < 0) | kept[np.maximum(when, 0)])
    if len(outages := case.table("outages")):
        first, stop = np.searchsorted(places, case.span_of("outages")).T
        changed["outages"] = outages.select(first < stop)
    notes = [*_cut_energy_limits(case, places, changed), *_cut_co2_limit(case, kept, changed)]
    changed |= pruned(case.parts | changed)
    if "blocks" in changed:
        blocks, left = case.table("blocks"), changed["blocks"]
        gone = ~among(blocks["block"], left["block"])
        outside = (when := case.period_of("blocks")) >= 0
        outside[outside] = ~kept[when[outside]]
        if (cut := gone != outside).any():
            text = "These blocks, or their parents, reach outside the periods kept, and lose rows: "
            names = listing(pd.unique(blocks["block"][cut]))
            notes.append(Caution("blocks-cut", f"{text}{names}."))
    return changed, notes


def _cut_energy_limits(case: Contents, places: np.ndarray, changed: Changes) -> list[str]:
    limits, hours = case.table("energy_limits"), case.calendar.hours
    if not len(limits):
        return []
    spans = case.span_of("energy_limits")
    first, stop = np.searchsorted(places, spans).T
    stays = first < stop
    limits, spans, first, stop = limits.select(stays), spans[stays], first[stays], stop[stays]
    whole_h, kept_h = (np.append(0, np.cumsum(h)) for h in (hours, hours[places]))
    cut = stop - first < spans[:, 1] - spans[:, 0]
    share = np.where(cut, (kept_h[stop] - kept_h[first]) / np.diff(whole_h[spans])[:, 0], 1.0)
    changed["energy_limits"] = limits.replace(
        start=[case.periods[place] for place in places[first]],
        end=[case.periods[place] for place in places[stop - 1]],
        min_mwh=limits["min_mwh"] * share,
        max_mwh=limits["max_mwh"] * share,
    )
    shares = [f"{limits['participant'][row]} to {share[row]:.1%}" for row in np.flatnonzero(cut)]
    text = "These energy limits reach outside the periods kept, and are cut in step with the hours"
    return [Caution("energy-limit-cut", f"{text}: {listing(shares)}.")] if shares else []


def _cut_co2_limit(case: Contents, kept: np.ndarray, changed: Changes) -> list[str]:
    limit_t, counted_h = case.settings.co2_limit_t, case.calendar.counted_h
    if limit_t is None or kept.all():
        return []
    changed["co2_limit_t"] = cut_t = limit_t * float(counted_h[kept].sum() / counted_h.sum())
    text = f"co2_limit_t is cut from {limit_t:,.6g} to {cut_t:,.6g}, in step with the hours kept."
    return [Caution("co2-limit-cut", text)]


def commitment(case: Contents, states: Series) -> tuple[Changes, list[str]]:
    """Lay fixed states over the case's own, and warn of what they cannot or do not fix."""
    units, notes = case.table("units"), list[str]()
    usable = among(states.names, units["participant"][units["committable"]])
    if not usable.all():
        text = f"{states.origin}: these are not committable units, so their states play no part"
        notes.append(Caution("commitment-unused", f"{text}: {listing(states.names[~usable])}."))
    states, spread = held(on_own_clock(states, case.periods), case.periods)
    notes += spread
    rows = _rows_of(states, case.periods)
    if (rows < 0).all():
        raise InputError(
            f"{states.origin} runs from {states.periods[0]} to {states.periods[-1]}, and has none "
            f"of the case's periods, which run from {case.periods[0]} to {case.periods[-1]}."
        )
    if (rows < 0).any():
        text = (
            f"{states.origin} has no row for {(rows < 0).sum():,} of the {len(rows):,} periods, "
            f"first {case.periods[int(np.argmin(rows))]}, so every unit is free in them."
        )
        notes.append(Caution("commitment-gap", text))
    values = np.where((rows < 0)[:, None], np.nan, states.values[rows][:, usable])
    lines = np.where(rows < 0, "(none)", states.rows[rows].astype(object))
    laid = Series(FIXED_STATE, case.periods, states.names[usable], values, states.origin, lines)
    return {FIXED_STATE: laid.over(case.parts.get(FIXED_STATE))}, notes


def _rows_of(series: Series, periods: Sequence[Any]) -> np.ndarray:
    """The series' row for each period, or −1."""
    row_of = {period: row for row, period in enumerate(series.periods)}
    return np.array([row_of.get(period, -1) for period in periods])
