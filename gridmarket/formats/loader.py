"""Any source to a case, shaped by the options of `load`."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeVar

import pandas as pd

from gridmarket.case import TABLES, Case, Series, Settings, Table, TableSpec
from gridmarket.case.periods import on_own_clock
from gridmarket.case.schema import FIXED_STATE, label
from gridmarket.errors import Caution, InputError, warn
from gridmarket.formats.bundled import find_change_table
from gridmarket.formats.draft import Draft
from gridmarket.formats.readers import Request, read_source
from gridmarket.formats.tables.reader import TableSource, read_part, read_table
from gridmarket.formats.tables.sheet import Conventions
from gridmarket.formats.tables.wide import UnreadSeries
from gridmarket.formats.text import as_path

ZONES = TableSpec(
    "zones",
    "The bidding zone of each bus.",
    (label("bus", "the bus"), label("zone", "its zone")),
    key=("bus",),
)
_MATPOWER_ZONES = ("area", "zone")
_Part = TypeVar("_Part", bound=Table | Series)


def load(
    source: Any,
    *,
    load_profile: TableSource | None = None,
    branch_model: Literal["matpower", "series"] | None = None,
    zones: TableSource | Mapping[Any, Any] | pd.Series | None = None,
    offers: TableSource | None = None,
    voll: float | None = None,
    commit: bool = False,
    period_hours: float | None = None,
    price_floor: float | None = None,
    price_cap: float | None = None,
    changes: Any = None,
    start: Any = None,
    end: Any = None,
    commitment: TableSource | None = None,
) -> Case:
    """Read a case, and raise what it assumes as warnings.

    Args:
        source: A path, a bundled case's name, a Case, a pandapower net, a PyPSA network or a
            MATPOWER dict.
        load_profile: Multiplies fixed demand: a table of `period`, `scale` and perhaps `zone`, or
            one with a column for each zone. For a MATPOWER case it may be a change table, such as
            `scenarios_ACTIVSg200.m`, whose labels become the periods.
        branch_model: `matpower` or `series`.
        zones: A table of `bus` and `zone`, a mapping from bus to zone, or the MATPOWER column to
            take them from: `area` or `zone`. The case's load profile and reserves keep their buses.
        offers: A table of orders in place of the case's own.
        voll: The price per MWh at which fixed loads bid.
        commit: Let MATPOWER generators switch off.
        period_hours: The length of a period.
        price_floor: The lowest price allowed.
        price_cap: The highest price allowed.
        changes: A project, or a list of them: a folder or workbook with only the cells that it adds
            or changes. See `Case.with_changes`.
        start: The first period to keep.
        end: The last period to keep. A bare date means the last of that day.
        commitment: A table of `period` and a column for each unit: 1 fixes it on, and 0 off.
    """
    stated: dict[str, Any] = {
        "branch_model": branch_model,
        "voll": voll,
        "period_hours": period_hours,
        "price_floor": price_floor,
        "price_cap": price_cap,
    }
    settings = {key: value for key, value in stated.items() if value is not None}
    Settings(**settings)
    if commit not in (True, False):
        raise InputError(f"commit must be True or False, not {commit!r}.")
    column = zones.lower() if isinstance(zones, str) and zones.lower() in _MATPOWER_ZONES else None
    change_table = find_change_table(load_profile)
    load_profile = change_table or load_profile
    given = {"load_profile": load_profile, "offers": offers, "zones": None if column else zones}
    given |= {"commitment": commitment}
    tables = {option: table for option, table in given.items() if table is not None}
    files = tuple(as_path(t) for t in tables.values() if isinstance(t, str | os.PathLike))
    cut = start is not None or end is not None
    early = cut and changes is None  # a project is laid over the whole horizon
    if change_table:
        del tables["load_profile"]
    request = Request(branch_model, commit, column, files, period_hours, early, change_table)
    found = read_source(source, request)
    if isinstance(found, Case) and (files or tables or settings):
        found = Draft.of(found)
    if isinstance(found, Draft):
        found.sources += files
        _apply(found, tables, settings)
        if commitment is not None:
            states = _read(found, read_part, commitment, FIXED_STATE)
        if any(isinstance(one, UnreadSeries) for one in found.series.values()):
            found.keep_between(start, end)
            cut = False
        found = found.build()
    if changes is not None:
        found = found.with_changes(changes)
        if any(getattr(found.settings, key) != value for key, value in settings.items()):
            found = found.replace(**settings)
    for option in ("load_profile", "voll"):
        if option in (*tables, *settings) and not len(found.parts["loads"]):
            raise InputError(f"{option} applies to fixed demand, and this case has none.")
    if cut:
        found = found.with_span(start, end)
    if commitment is not None:
        found = found.with_commitment(states)
    warn(found.warnings)
    return found


def as_case(source: Any) -> Case:
    """`load` with no options, and with warnings left in `case.warnings`. A Case passes through."""
    found = read_source(source, Request())
    return found if isinstance(found, Case) else found.build()


def _apply(draft: Draft, tables: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    if settings.get("branch_model") == "series" and not draft.has("branches"):
        raise InputError("branch_model applies to branches, and this case has none.")
    draft.settings |= settings
    if "offers" in tables:
        draft.set_offers(_read(draft, read_table, tables["offers"], TABLES["orders"]))
    if (zones := tables.get("zones")) is not None:
        zones = _read(draft, read_table, _zone_columns(zones), ZONES)
    if "load_profile" in tables:
        if draft.has("load_profile"):
            told = "The load profile given takes the place of the case's own."
            draft.notes.append(Caution("profile-replaced", told))
        profile = _read(draft, read_part, tables["load_profile"], "load_profile")
        draft.remove("load_profile")
        profile = on_own_clock(profile, draft.periods())
        draft.put({profile.name if isinstance(profile, Series) else "load_profile": profile})
    draft.set_zones(zones, new_profile="load_profile" in tables)


def _read(draft: Draft, reader: Callable[..., _Part], source: Any, what: TableSpec | str) -> _Part:
    """An option's table, which is written as the case's own are."""
    conventions = replace(
        draft.conventions or Conventions(in_case=False),
        currency=draft.settings.get("currency"),
        period_hours=draft.settings.get("period_hours"),
    )
    part = reader(source, what, conventions=conventions, notes=draft.notes)
    if not len(part):
        raise InputError(f"{part.origin} has no rows.")
    return part


def _zone_columns(zones: Any) -> Any:
    """A mapping from bus to zone as two columns; any other table as it is."""
    if isinstance(zones, Mapping | pd.Series):
        pairs = list(zones.items())
        if not any(pd.api.types.is_list_like(zone) for _, zone in pairs):
            return {"bus": [bus for bus, _ in pairs], "zone": [zone for _, zone in pairs]}
    return zones
