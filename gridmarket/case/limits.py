"""The one way to change the limit of a branch, link, interface or critical branch."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
import pandas as pd

from gridmarket.case.edits import Changes, rewritten, unknown
from gridmarket.case.names import Parts, line_between, line_names
from gridmarket.case.series import Series
from gridmarket.case.series_rows import find_rows
from gridmarket.case.table import Table, among, as_label
from gridmarket.errors import InputError

_KEYS = {"branches": "branch", "links": "link", "interfaces": "interface", "domain": "branch"}


def limited(parts: Parts) -> set[str]:
    """The names that have a limit to change."""
    return {name for kind, key in _KEYS.items() for name in parts[kind][key]}


def change_limit(
    parts: Parts, branch: str | int, limit_mw: float | None, *, added: bool = False
) -> Changes:
    """Set a limit in every period, or with `added` raise it by so much. None frees it.

    A branch's emergency rating and stated RAM move as far as its highest limit does. A one-way
    link stays one-way, and keeps its least flow as far as that fits.
    """
    name, mw = as_label(branch), np.inf if limit_mw is None else limit_mw
    if not mw >= 0:
        raise InputError(f"The limit of {name} must be at least 0 MW, not {mw}.")
    if not any(name in parts[kind][key] for kind, key in _KEYS.items()):
        if not (found := line_between(parts, name)):
            raise unknown("branch or link", name, line_names(parts))
        name = found[0]
    before_mw = _stated(parts, "branches-limit_mw", name).max(initial=-1)
    forward, backward = link_directions(parts, name)
    least_mw = np.inf if added else 0.0 if _is_held(parts, name) else mw

    def most(stated_mw: np.ndarray) -> np.ndarray:
        return stated_mw + mw if added else np.where(np.isnan(stated_mw), np.nan, mw)

    def following(stated_mw: np.ndarray) -> np.ndarray:
        if added or before_mw < 0:
            return most(stated_mw)
        return _followed(stated_mw, before_mw, mw)

    rules: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "branches-limit_mw": most,
        "branches-emergency_limit_mw": following,
        "links-max_mw": lambda high: most(high) if forward else np.maximum(high, -least_mw),
        "links-min_mw": lambda low: -most(-low) if backward else np.minimum(low, least_mw),
        "interfaces-max_mw": most,
        "interfaces-min_mw": lambda low: -most(-low),
        "domain-ram_mw": following,
        "domain-ram_reverse_mw": following,
    }
    changed = {kind: parts[kind] for kind in _KEYS}
    for number, rule in rules.items():
        kind, column = number.split("-")
        table = changed[kind]
        if (own := table[_KEYS[kind]] == name).any():
            changed[kind] = rewritten(table, own, **{column: rule(table[column][own])})
        if (varying := _varying(parts, number, name)).any():
            values = parts[number].values
            values = np.where(varying, rule(values), values)
            if added or len(level := np.unique(values[:, varying])) > 1:
                changed[number] = parts[number].replace(values)
            else:
                changed[kind] = rewritten(changed[kind], own, **{column: level[0]})
                changed[number] = parts[number].without([name])
    if mw == np.inf:  # left empty, a freed rating follows any limit that is set later
        rated = (parts["branches"]["branch"] == name) & np.isfinite(
            parts["branches"]["emergency_limit_mw"]
        )
        changed["branches"] = rewritten(changed["branches"], rated, emergency_limit_mw=np.nan)
    return changed


def follow_limits(
    parts: Parts, limits: Series, kept: Mapping[str, Collection[str]]
) -> tuple[Changes, list[str]]:
    """Move ratings and margins in each period as far as this series moves their branch's limit.

    `kept` has each TABLE-COLUMN to move, with the names to leave. A level series is one limit, as
    in `change_limit`. Also returns the branches whose emergency rating moves.
    """
    before_mw, after_mw = _in_periods(parts, limits.name, limits), limits.values
    before_mw = np.where((after_mw == after_mw[0]).all(axis=0), before_mw.max(axis=0), before_mw)
    changed, moved = dict(parts), list[str]()
    for number, names in kept.items():
        kind, column = number.split("-")
        stated_mw = _in_periods(changed, number, limits)
        moving = (before_mw != after_mw).any(axis=0) & ~among(limits.names, names)
        timed = among(limits.names, _timed(changed[kind]))
        for k in np.flatnonzero(moving & timed):
            table = _by_period(changed[kind], limits.names[k], limits.periods)
            own = table["branch"] == limits.names[k]
            now = pd.Index(limits.periods).get_indexer(table["period"][own])
            mw = _followed(table[column][own], before_mw[now, k], after_mw[now, k])
            changed[kind] = rewritten(table, own, **{column: mw})
        if (moving := moving & ~timed & ~np.isnan(stated_mw[0])).any():
            mw = _followed(stated_mw, before_mw, after_mw)[:, moving]
            series = Series(number, limits.periods, limits.names[moving], mw, limits.origin)
            others = changed.get(number)
            changed[number] = series.over(others.without(series.names) if others else None)
            moved += list(series.names) * (kind == "branches")
    return changed, moved


def _in_periods(parts: Parts, number: str, like: Series) -> np.ndarray:
    """Periods × the names of `like`: TABLE-COLUMN, or NaN for a name that has no row."""
    kind, column = number.split("-")
    values = np.full((len(like.periods), len(like) + 1), np.nan)
    place = pd.Index(like.names).get_indexer(parts[kind]["branch"])
    values[:, place] = parts[kind][column]
    if series := parts.get(number):
        rows, columns = find_rows(series, parts)
        values[:, place[rows]] = series.values[:, columns]
    return values[:, :-1]


def _timed(table: Table) -> np.ndarray:
    """The branches that have rows for single periods."""
    return table["branch"][~pd.isna(table["period"])] if "period" in table else table["branch"][:0]


def _by_period(domain: Table, name: str, periods: tuple[object, ...]) -> Table:
    """The same domain, with rows for single periods in place of this branch's standing ones."""
    own = domain["branch"] == name
    standing, named = own & pd.isna(domain["period"]), set(domain["period"][own])
    others = np.array([period for period in periods if period not in named], dtype=object)
    copies = domain.select(np.tile(np.flatnonzero(standing), len(others)))
    return domain.select(~standing).joined(copies.replace(period=np.repeat(others, standing.sum())))


def _followed(
    stated_mw: np.ndarray, before_mw: np.ndarray | float, after_mw: np.ndarray | float
) -> np.ndarray:
    """It moves with the limit and is freed with it, but stays if there was no limit."""
    with np.errstate(invalid="ignore"):
        rise_mw = np.where(np.isinf(before_mw) & np.isfinite(after_mw), 0.0, after_mw - before_mw)
    return np.maximum(stated_mw + np.where(np.isinf(after_mw), np.inf, rise_mw), 0)


def link_directions(parts: Parts, name: str) -> tuple[bool, bool]:
    """Whether a link may run forward, and backward.

    One that is closed or held at a schedule states no direction, so it may run both ways, unless
    it has a price or a loss fraction: reversed, that would make money or power.
    """
    forward = bool((_stated(parts, "links-max_mw", name) > 0).any())
    backward = bool((_stated(parts, "links-min_mw", name) < 0).any())
    if not _is_held(parts, name):
        return forward, backward
    if any(_stated(parts, f"links-{column}", name).any() for column in ("price", "loss_fraction")):
        return forward or not backward, backward
    return True, True


def _is_held(parts: Parts, link: str) -> bool:
    low_mw, high_mw = (_stated(parts, f"links-{end}_mw", link) for end in ("min", "max"))
    return np.array_equal(np.unique(low_mw), np.unique(high_mw)) and (
        len(low_mw) != len(high_mw) or bool((low_mw == high_mw).all())
    )


def _stated(parts: Parts, number: str, name: str) -> np.ndarray:
    """A name's values of TABLE-COLUMN: from its series, or else from its rows."""
    if (varying := _varying(parts, number, name)).any():
        return parts[number].values[:, varying].ravel()
    kind, column = number.split("-")
    return parts[kind][column][parts[kind][_KEYS[kind]] == name]


def _varying(parts: Parts, number: str, name: str) -> np.ndarray:
    """Marks the name's columns in the series TABLE-COLUMN, if there is one."""
    if not (series := parts.get(number)):
        return np.zeros(0, dtype=bool)
    return ~among(series.names, set(series.without([name]).names))
