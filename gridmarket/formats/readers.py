"""Reads a source in one pass: a case's own files, then the `network` under them, and so on down.

The last is another tool's format, or names no network. The files are then laid over it in turn.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridmarket.case import Case
from gridmarket.errors import InputError, listing
from gridmarket.formats import limits
from gridmarket.formats.case_files import (
    CaseFiles,
    list_files,
    read_folder,
    read_orders,
    read_workbook,
)
from gridmarket.formats.draft import Draft
from gridmarket.formats.sources import Source, identify, offer_files
from gridmarket.formats.tables.workbook import open_workbook

_OWN_FORMATS = ("folder", "workbook", "orders")
_SCENARIO_TABLES = ("loads", "load_profile")


@dataclass(frozen=True)
class Request:
    """What must be known while a source is read."""

    branch_model: str | None = None
    commit: bool = False
    zones: str | None = None
    option_files: tuple[Path, ...] = ()
    period_hours: float | None = None
    """Some formats count ramps, times or stored energy by the period."""
    cut: bool = False
    """Whether only some periods will be kept, so that series need not be read whole."""
    change_table: Path | None = None
    """A MATPOWER change table that was given as the load profile."""

    def within(self, files: CaseFiles) -> "Request":
        """For the network of these files, whose settings hold where no option does."""
        stated = files.stated.settings
        own = [name for name in files.parts if name.partition("-")[0] in _SCENARIO_TABLES]
        if self.change_table and own and files.stated.network:
            raise InputError(
                f"{self.change_table} changes the tables of {files.stated.network}, but the case "
                f"has its own {listing(own)} in their place."
            )
        return replace(
            self,
            branch_model=self.branch_model or stated.get("branch_model"),
            period_hours=self.period_hours or stated.get("period_hours"),
        )

    def refuse_matpower_options(self, what: object) -> None:
        options = {"commit": self.commit, f"zones={self.zones}": self.zones}
        options[f"The change table {self.change_table}"] = self.change_table is not None
        for option, used in options.items():
            if used:
                raise InputError(f"{option} applies only to MATPOWER data, which {what} is not.")


def read_source(given: Any, request: Request) -> Case | Draft:
    """Read a path, a name or another library's network."""
    layers: list[CaseFiles] = []
    try:
        source: Source | None = identify(given)
        while source and source.format in _OWN_FORMATS:
            _refuse_circle(source, layers)
            layers.append(_read_own(source, request))
            request = replace(request.within(layers[-1]), cut=False)
            source = _beneath(source, layers[-1])
        if not source or source.format != "matpower":
            request.refuse_matpower_options(source.origin if source else layers[-1].sources[0])
        base = _read_foreign(source, request) if source else None
    except InputError as error:
        if trail := [f"{f.stated.origin}: network: " for f in layers if f.stated.network]:
            raise InputError("".join(trail) + str(error)) from error
        raise
    if base is not None and not layers:
        return base
    draft = Draft() if base is None else Draft.of(base)
    for files in reversed(layers):
        draft.add(files)
    return draft


def _refuse_circle(source: Source, layers: list[CaseFiles]) -> None:
    passed = {os.path.realpath(files.sources[0]) for files in layers}
    if os.path.realpath(source.data) in passed or len(layers) > limits.MAX_NESTING:
        raise InputError(f"network leads back to {source.origin}.")


def _read_own(source: Source, request: Request) -> CaseFiles:
    path: Path = source.data
    if source.format == "folder":
        return read_folder(path, request.option_files, request.period_hours, unread=request.cut)
    if source.format == "orders":
        return read_orders(path)
    with open_workbook(path) as book:
        files = read_workbook(book, period_hours=request.period_hours)
    if not files.parts and not files.stated.network:
        raise InputError(
            f"{path} is not a case: its sheets are {listing(book.names)}, and none is named "
            "orders, buses, branches or after another table. `gridmarket new` writes a template."
        )
    return files


def _beneath(source: Source, files: CaseFiles) -> Source | None:
    """What these files are laid over: their `network`, or the one offer file of their folder."""
    path: Path = source.data
    if files.stated.network:
        return identify(files.stated.network, path if source.format == "folder" else path.parent)
    if source.format != "folder" or "orders" in files.parts:
        return None
    if len(offers := offer_files(path)) == 1:
        return identify(offers[0])
    if not files.parts:
        names = [file.name for file in list_files(path)]
        held = f" It holds {listing(names)}; name one file." if names else ""
        raise InputError(f"{path} is not a case: it has no orders.csv or other table.{held}")
    return None


def _read_foreign(source: Source, request: Request) -> Case:
    case = _foreign_case(source, request)
    if isinstance(source.origin, Path):
        return case.replace(sources=[source.origin, *case.sources])
    return case


def _foreign_case(source: Source, request: Request) -> Case:
    """Each reader is imported only when it is needed."""
    data, origin, hours = source.data, str(source.origin), request.period_hours
    match source.format:
        case "matpower":
            from gridmarket.formats.matpower import read_matpower

            return read_matpower(
                data,
                branch_model=request.branch_model or "matpower",
                commit=request.commit,
                zones=request.zones,
                change_table=request.change_table,
            )
        case "offer file":
            from gridmarket.formats.offer_file import read_offer_file

            return read_offer_file(data, origin)
        case "pandapower":
            from gridmarket.formats.pandapower import read_pandapower

            return read_pandapower(data, period_hours=hours)
        case "pglib-uc":
            from gridmarket.formats.pglib_uc import read_pglib_uc

            return read_pglib_uc(data, origin, period_hours=hours)
        case "psse":
            from gridmarket.formats.psse.reader import read_psse

            return read_psse(data)
        case "pypsa":
            from gridmarket.formats.pypsa.reader import read_pypsa

            return read_pypsa(data, period_hours=hours)
        case "rts-gmlc":
            from gridmarket.formats.rts_gmlc.reader import read_rts_gmlc

            return read_rts_gmlc(data)
    case: Case = data
    return case
