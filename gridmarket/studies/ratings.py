"""Whether two cases differ in nothing but limits, and in which."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import Case, Table
from gridmarket.grid.monitors import ratings_mw

_LIMITS = {
    "branches": ("branch", {"limit_mw": 1, "emergency_limit_mw": 1}),
    "interfaces": ("interface", {"max_mw": 1, "min_mw": -1}),
    "links": ("link", {"max_mw": 1, "min_mw": -1}),
    "domain": ("branch", {"ram_mw": 1, "ram_reverse_mw": 1}),
}
"""Each table's key, and its limits with the sign of a change that gives more room."""


@dataclass(frozen=True)
class RatingChange:
    """The names whose limit is higher, or lower, in any period or direction."""

    raised: frozenset[str]
    lowered: frozenset[str]
    moves_links: bool


def rating_change(before: Case, after: Case) -> RatingChange | None:
    """None if anything else differs."""
    if not differs_in_limits_alone(before, after):
        return None
    raised, lowered, moves_links = set[str](), set[str](), False
    for kind, (key, columns) in _LIMITS.items():
        names = before.table(kind)[key]
        for column, sign in columns.items():
            old, new = (sign * _limits_mw(case, kind, column) for case in (before, after))
            unstated = (np.isnan(old) != np.isnan(new)).any(axis=0)
            up, down = (new > old).any(axis=0) | unstated, (new < old).any(axis=0) | unstated
            raised.update(names[up])
            lowered.update(names[down])
            moves_links |= kind == "links" and bool((up | down).any())
    return RatingChange(frozenset(raised), frozenset(lowered), moves_links)


def branches_rerated(before: Case, after: Case) -> frozenset[str] | None:
    """The branches whose ratings differ, or None if anything else does."""
    old, new = before.parts, after.parts
    others = (name for name in old | new if not name.startswith("branches"))
    if not all(same_part(old.get(name), new.get(name)) for name in others):
        return None
    change = rating_change(before, after)
    return None if change is None else change.raised | change.lowered


def differs_in_limits_alone(before: Case, after: Case) -> bool:
    settings = (replace(case.settings, name="", description="") for case in (before, after))
    if before.periods != after.periods or len(set(settings)) > 1:
        return False
    old, new = before.parts, after.parts
    for name in old.keys() | new.keys():
        kind, _, column = name.partition("-")
        limits = _LIMITS[kind][1] if kind in _LIMITS else {}
        if column not in limits and not same_part(old.get(name), new.get(name), *limits):
            return False
    return True


def same_part(one: Any, other: Any, *ignored: str) -> bool:
    """Whether two tables or series hold the same, but for these columns of a table."""
    if one is other or one is None or other is None:
        return one is other
    if isinstance(one, Table):
        pairs = ((one[name], other[name]) for name in one if name not in ignored)
        return all(a is b or pd.Series(a).equals(pd.Series(b)) for a, b in pairs)
    return bool(
        np.array_equal(one.names, other.names)
        and np.array_equal(one.values, other.values, equal_nan=True)
    )


def _limits_mw(case: Case, kind: str, column: str) -> np.ndarray:
    """One row, or one for each period."""
    if kind == "branches":
        return ratings_mw(case, case.span, emergency=column != "limit_mw")
    return case.values(kind, column, case.span if case.varies(kind, column) else case.span[:1])
