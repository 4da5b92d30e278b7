"""The PTDF or LODF as a result, to show and to save."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.case.table import among
from gridmarket.errors import Caution, InputError, listing
from gridmarket.formats.tables.reader import read_table
from gridmarket.grid.grid import Grid
from gridmarket.grid.slack import Slack, slack_weights
from gridmarket.horizon.networks import SHIFT_KEYS
from gridmarket.studies import factors

_WEIGHTS = replace(SHIFT_KEYS, name="slack", doc="Where an injection is withdrawn.")
_SPREAD = {"load": "all buses, by their demand", "equal": "all buses equally"}


def shift_factors(
    case: Case,
    *,
    slack: str | None = None,
    branches: Sequence[str] | None = None,
    lodf: bool = False,
    period: Any = None,
) -> Result:
    """One table, `ptdf` or `lodf`, with a row a branch. `slack` may name a file of weights."""
    notes, outages = list(case.warnings), case.table("outages")
    summary: dict[str, Any] = {"case": case.name, "warnings": notes}
    opened = outages["name"][
        (outages["share"] == 0) & among(outages["name"], case.table("branches")["branch"])
    ]
    if period is None and len(opened):
        text = (
            f"These factors leave aside the planned outages of {listing(dict.fromkeys(opened))}. "
            "--period gives those of one period."
        )
        notes.append(Caution("factors-without-outages", text))
    branches = None if branches is None else list(dict.fromkeys(branches))
    if lodf:
        if slack is not None:
            raise InputError("Outage factors do not depend on the slack. Leave --slack out.")
        table = factors.lodf(case, outages=branches, period=period)
        summary["without_factors"] = list(table.columns[table.isna().all()])
    else:
        weights, summary["slack"] = _slack(case, slack, notes)
        table = factors.ptdf(case, slack=weights, branches=branches, period=period)
    kind = "lodf" if lodf else "ptdf"
    table = (table.round(12) + 0.0).rename_axis(columns=None)
    first = "branch"
    while first in table:
        first += "_"
    return Result(kind, summary, {kind: table.reset_index(names=first)}, case)


def _slack(case: Case, slack: str | None, notes: list[str]) -> tuple[Slack, str]:
    """The slack as `ptdf` takes it, and in words."""
    buses = case.table("buses")
    chosen: Slack = slack
    if slack in _SPREAD and slack not in buses["bus"]:
        return slack, _SPREAD[slack]
    if slack is not None and slack not in buses["bus"] and os.path.isfile(slack):
        table = read_table(slack, _WEIGHTS, currency=case.currency, notes=notes)
        table.refuse(~pd.Index(table["bus"]).isin(buses["bus"]), "there is no bus {bus}.")
        if not table["weight"].any():
            raise InputError(f"{table.origin} gives no bus a weight above 0.")
        chosen = dict(zip(table["bus"], table["weight"], strict=True))
    used = (slack_weights(case, Grid(case).island, chosen) > 0) & buses["in_service"]
    return chosen, ("bus " if used.sum() == 1 else "buses ") + listing(buses["bus"][used])
