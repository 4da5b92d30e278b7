"""Any source to a case, shaped by the options of `load`."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridmarket.case import TABLES, Case, Settings, Table, TableSpec
from gridmarket.case.schema import label
from gridmarket.errors import Caution, InputError, warn
from gridmarket.formats.draft import Draft
from gridmarket.formats.sources import Request, read_source
from gridmarket.formats.tables.reader import TableSource, read_part, read_table
from gridmarket.formats.text import as_path

ZONES = TableSpec(
    "zones",
    "The bidding zone of each bus.",
    (label("bus", "the bus"), label("zone", "its zone")),
    key=("bus",),
)
_MATPOWER_ZONES = ("area", "zone")


def load(
    source: Any,
    *,
    load_profile: TableSource | None = None,
    branch_model: str | None = None,
    zones: TableSource | Mapping[Any, Any] | None = None,
    offers: TableSource | None = None,
    voll: float | None = None,
    commit: bool = False,
    period_hours: float | None = None,
    price_floor: float | None = None,
    price_cap: float | None = None,
) -> Case:
    """Read a case, and raise what it assumes as warnings.

    Args:
        source: A path, a bundled case's name, a Case, a pandapower net, a PyPSA network or a
            MATPOWER dict.
        load_profile: A table of `period`, `scale` and perhaps `zone` that multiplies fixed demand.
        branch_model: `matpower` or `series`.
        zones: A table of `bus` and `zone`, a mapping from bus to zone, or the MATPOWER column to
            take them from: `area` or `zone`.
        offers: A table of orders in place of the case's own.
        voll: The price per MWh at which fixed loads bid.
        commit: Let MATPOWER generators switch off.
        period_hours: The length of a period.
        price_floor: The lowest price allowed.
        price_cap: The highest price allowed.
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
    given = {"load_profile": load_profile, "offers": offers, "zones": None if column else zones}
    tables = {option: table for option, table in given.items() if table is not None}
    files = tuple(as_path(t) for t in tables.values() if isinstance(t, str | os.PathLike))
    found = read_source(source, Request(branch_model, commit, column, files, period_hours))
    if isinstance(found, Case) and (tables or settings):
        found = Draft.of(found)
    if isinstance(found, Draft):
        found.sources += files
        _apply(found, tables, settings)
        found = found.build()
    warn(found.warnings)
    return found


def as_case(source: Any) -> Case:
    """`load` with no options, and with warnings left in `case.warnings`. A Case passes through."""
    found = read_source(source, Request())
    return found if isinstance(found, Case) else found.build()


def _apply(draft: Draft, tables: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    def read(source: Any, spec: TableSpec) -> Table:
        table = read_table(
            source,
            spec,
            conventions=draft.conventions,
            currency=draft.settings.get("currency"),
            notes=draft.notes,
        )
        if not len(table):
            raise InputError(f"{table.origin} has no rows.")
        return table

    for option in ("load_profile", "voll"):
        if option in (*tables, *settings) and not len(draft.table("loads")):
            raise InputError(f"{option} applies to fixed demand, and this case has none.")
    if settings.get("branch_model") == "series" and not len(draft.table("branches")):
        raise InputError("branch_model applies to branches, and this case has none.")
    if "offers" in tables:
        draft.set_offers(read(tables["offers"], TABLES["orders"]))
    if "zones" in tables:
        draft.update_buses(read(_zone_columns(tables["zones"]), ZONES))
    if "load_profile" in tables:
        if len(draft.table("load_profile")):
            draft.notes.append(
                Caution(
                    "profile-replaced", "The load profile given takes the place of the case's own."
                )
            )
        profile = read_part(
            tables["load_profile"],
            "load_profile",
            draft.notes,
            conventions=draft.conventions,
            currency=draft.settings.get("currency"),
        )
        if not len(profile):
            raise InputError(f"{profile.origin} has no rows.")
        draft.tables.pop("load_profile", None)
        draft.tables.pop("load_profile-scale", None)
        draft.tables[getattr(profile, "name", "load_profile")] = profile
    draft.settings |= settings


def _zone_columns(zones: Any) -> Any:
    """A mapping from bus to zone as two columns; any other table as it is."""
    if isinstance(zones, Mapping | pd.Series):
        pairs = list(zones.items())
        if not any(pd.api.types.is_list_like(zone) for _, zone in pairs):
            return {"bus": [bus for bus, _ in pairs], "zone": [zone for _, zone in pairs]}
    return zones
