"""Refuses two runs whose difference would mean nothing."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.errors import Caution, InputError, several_lines


def require_like_cases(before: Case, after: Case) -> None:
    for case in (before, after):
        if not case.settings.has_costs:
            raise InputError(f"{case.name} states no costs, so it has no gain to measure.")
    _refuse(list(_case_differences(before, after)))


def require_like_runs(before: Result, after: Result) -> list[str]:
    """Returns a warning if either is too old to have recorded its options."""
    assert before.case is not None and after.case is not None
    require_like_cases(before.case, after.case)
    summaries = before.summary, after.summary
    recorded = all("options" in summary for summary in summaries)
    old, new = (s["options"] if recorded else _evident_options(s) for s in summaries)
    if not recorded:
        # A summary states a rule only where its case had a use for it.
        old, new = ({k: side[k] for k in old.keys() & new.keys()} for side in (old, new))
    default = {"network": "nodal", "pricing": "fixed", "block_rule": "no-loss"}
    old, new = default | old, default | new
    _refuse(
        [
            _contrast(name, old.get(name), new.get(name))
            for name in sorted(old.keys() | new.keys())
            if old.get(name) != new.get(name) and not _hold_the_same(name, before, after)
        ]
    )
    text = (
        "A result of an earlier release does not record all its options. Those that its summary "
        "shows agree; make sure that the others did too."
    )
    return [] if recorded else [Caution("options-unrecorded", text)]


def _hold_the_same(name: str, before: Result, after: Result) -> bool:
    """A file and a list of the same outages or branches differ in a summary, and nowhere else."""
    old, new = ((run.options or {}).get(name) for run in (before, after))
    if not isinstance(old, dict | list) or name == "plugins":
        return False
    if name == "contingencies" and isinstance(old, dict) and isinstance(new, dict):
        assert before.case is not None and after.case is not None
        gone = before.case.taken_out | after.case.taken_out
        old, new = ({k: set(names) - gone for k, names in one.items()} for one in (old, new))
    return bool(old == new)


def load_bid(case: Case) -> float | None:
    """The price at which fixed demand goes unserved, if it may."""
    settings = case.settings
    return settings.price_cap if settings.voll is None else settings.voll


def _refuse(differences: list[str]) -> None:
    if differences:
        raise InputError(several_lines(["The two runs cannot be compared.", *differences]))


def _contrast(what: str, before: Any, after: Any) -> str:
    old, new = (
        "not set" if value in (None, "") else f"{value:g}" if isinstance(value, float) else value
        for value in (before, after)
    )
    return f"{what} is {old} before, and {new} after."


def _case_differences(before: Case, after: Case) -> Iterator[str]:
    if before.periods != after.periods:
        old, new = (
            f"{len(case.periods):,} period(s) from {case.periods[0]} to {case.periods[-1]}"
            for case in (before, after)
        )
        odd = sorted(set(before.periods) ^ set(after.periods), key=str)[0]
        yield f"{_contrast('The horizon', old, new)} Only one has period {odd}."
        if len(before.periods) == 1:
            yield "If a project adds the hours, first save the case with it, by convert --changes."
    else:
        for name, what in (("hours", "length in hours"), ("weight", "weight"), ("group", "group")):
            one, other = getattr(before.calendar, name), getattr(after.calendar, name)
            for k in np.flatnonzero(~np.isclose(one, other, rtol=1e-9, atol=0))[:1]:
                yield _contrast(f"The {what} of period {before.periods[k]}", one[k], other[k])
    if before.currency != after.currency:
        yield _contrast("The currency", before.currency, after.currency)
    if all(len(case.table("branches")) for case in (before, after)):
        models = before.settings.branch_model, after.settings.branch_model
        if models[0] != models[1]:
            yield _contrast("branch_model", *models)
    if load_bid(before) != load_bid(after) and any(len(c.table("loads")) for c in (before, after)):
        what = "The value of fixed demand (voll, or else price_cap)"
        yield _contrast(what, load_bid(before), load_bid(after))


def _evident_options(summary: Mapping[str, Any]) -> dict[str, Any]:
    """What can be told of a run's options from its figures."""
    options = {
        "network": summary["network"],
        "contingencies": "set" if "outages" in summary else None,
        "losses": True if summary.get("losses_mwh") else None,
        "limit_penalty": "set" if "overload_mwh" in summary else None,
        "window": summary.get("window"),
    }
    if summary.get("overload_mwh"):
        overload_cost = summary["penalty_cost"] - (summary.get("reserve_shortage_cost") or 0.0)
        options["The penalty per MWh"] = float(f"{overload_cost / summary['overload_mwh']:.4g}")
    return options | {name: summary[name] for name in ("pricing", "block_rule") if name in summary}
