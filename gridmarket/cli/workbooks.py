"""Results that no workbook can hold: refused before the work, or else kept in a folder."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gridmarket.case import Case
from gridmarket.errors import InputError
from gridmarket.formats.results.saved import CASE_PREFIX
from gridmarket.formats.results.sizes import least_rows
from gridmarket.formats.saver import case_sheets, is_workbook_name
from gridmarket.formats.tables.writer import BeyondExcel, check_fits
from gridmarket.formats.text import as_path

if TYPE_CHECKING:
    from gridmarket.accounts.result import Result


def check_workbook_holds(
    path: str, source: "Case | Result | list[Case | Result]", kind: str, options: Mapping[str, Any]
) -> None:
    """Refuse the tables that the command's input and options already show to be too large."""
    if not is_workbook_name(as_path(path)):
        return
    given = source if isinstance(source, list) else [source]
    cases = [one if isinstance(one, Case) else one.case for one in given]
    if (case := cases[0]) is None:
        return
    if not isinstance(given[0], Case):
        options = {**(given[0].options or {}), **options}
    networks = options.get("networks") or [options.get("network", "nodal")]
    network = "nodal" if "nodal" in networks else networks[0] if len(networks) == 1 else None
    periods = sum(len(one.periods) for one in cases if one)
    rows = least_rows(case, kind, network) | _rows_of_study(case, periods, kind, options)
    for name, count in rows.items():
        check_fits(name, count)
    if kind == "ptdf":
        check_fits(kind, 0, 1 + len(case.table("buses")))
    for name, frame in case_sheets(case, CASE_PREFIX).items():
        check_fits(name, *frame.shape)


def _rows_of_study(
    case: Case, periods: int, kind: str, options: Mapping[str, Any]
) -> dict[str, int]:
    buses = int(case.table("buses")["in_service"].sum())
    if kind == "sweep":
        return {"prices": len(options["values"]) * buses}
    if kind == "scenarios":
        return {"prices": options.get("count", 0) * buses}
    if kind == "forecast":
        trained = 0 if "model" in options else periods * (options.get("scenarios") or 1)
        target = options.get("predict", case if "model" in options else None)
        predicted = 0 if target is None else len(target.periods)
        return {"held_out": trained * buses, "forecast": predicted * buses}
    return {}


def write_or_rescue(result: "Result", path: str, *, overwrite: bool) -> None:
    """What only the work shows to be too large goes to a new folder, and the command fails."""
    try:
        result.write(path, overwrite=overwrite)
    except BeyondExcel as error:
        folder = first = as_path(path).with_suffix("")
        number = 1
        while folder.exists() or is_workbook_name(folder):
            folder = first.with_name(f"{first.name}-{(number := number + 1)}")
        result.write(folder)
        raise InputError(
            f"{error.why} So {path} is not written, and the results are in the folder {folder}."
        ) from error
