"""`case.toml`, and the sheet `case` that stands for it in a workbook."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from gridmarket.case.project import COST_KEYS
from gridmarket.case.settings import Settings
from gridmarket.case.times import DATE_ORDERS
from gridmarket.errors import InputError, one_of, suggestion
from gridmarket.formats import limits
from gridmarket.formats.tables.clock import NO_CLOCK_CHANGE, find_zone
from gridmarket.formats.tables.quoting import restore
from gridmarket.formats.tables.sheet import SPACES, Conventions, cell_text, squash
from gridmarket.formats.text import check_file, read_text

FORMAT_VERSION = 2
"""The newest format. What needs nothing of it is still written as format 1."""
SETTINGS = [f.name for f in fields(Settings)]
CONVENTIONS = [f.name for f in fields(Conventions) if f.name not in ("in_case", "ending")]
KEYS = list(dict.fromkeys(["format_version", *SETTINGS, "network", *CONVENTIONS, "notes"]))
_OF_TABLES = [key for key in CONVENTIONS if key not in SETTINGS]
_TEXT = ("name", "description", "currency", "branch_model", "network", *_OF_TABLES)
_PASTED_SPACE = re.compile(r"(?m)^[\w \xa0]+=[ \xa0]*")
_BY_SQUASH = {squash(key): key for key in (*KEYS, *COST_KEYS)}


@dataclass
class Stated:
    """What a case's settings say."""

    origin: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    conventions: Conventions = field(default_factory=Conventions)
    network: str | None = None
    notes: list[str] = field(default_factory=list)
    costs: dict[str, Any] = field(default_factory=dict)
    """Those of a project."""


def check_version(version: Any, origin: str) -> None:
    """Refuse what a later release wrote."""
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise InputError(
            f"{origin}: format_version must be 1 or {FORMAT_VERSION}, not {version!r}."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{origin} has format_version {version}, which is newer than the {FORMAT_VERSION} that "
            "this gridmarket reads. Upgrade gridmarket."
        )


def read_toml(path: Path) -> Stated:
    """Read `case.toml`."""
    check_file(path, limits.MAX_SETTINGS_BYTES)
    notes: list[str] = []
    text = read_text(path, notes)
    try:
        data = tomllib.loads(_PASTED_SPACE.sub(lambda found: found[0].replace("\xa0", " "), text))
    except RecursionError:
        raise InputError(f"{path}: values are nested too deeply.") from None
    except ValueError as error:
        raise InputError(
            f'{path}: not valid TOML: {error}. Write lines such as name = "north" and '
            "period_hours = 0.25, with straight quotes, a decimal point and / in paths."
        ) from error

    def place(key: str) -> str:
        found = re.search(rf"(?m)^[ \t\[\"']*{re.escape(key)}\b", text)
        return f"{path}, line {text.count(chr(10), 0, found.start()) + 1}" if found else str(path)

    stated = _interpret([(place(key), key, value) for key, value in data.items()], str(path))
    stated.notes += notes
    return stated


def read_settings_sheet(rows: dict[int, list[Any]], origin: str) -> Stated:
    """Read rows of a key and a value. `notes` may stand in several."""
    items = []
    for number, row in rows.items():
        key, value = cell_text(row[0]).strip(SPACES), [*row, None][1]
        if key.startswith("#") or squash(key) in ("key", "setting") or cell_text(value) == "":
            continue
        name = _BY_SQUASH.get(squash(key))
        if name in (*_TEXT, "notes"):
            value = restore(cell_text(value).strip(SPACES), csv=False)
        items.append((f"{origin}, row {number}", key, value))
    return _interpret(items, origin)


def _from_text(text: str) -> Any:
    if re.fullmatch(r"-?\d+(\.\d+)?", text):
        return float(text)
    return {"true": True, "false": False}.get(text, text)


def _interpret(items: Iterable[tuple[str, str, Any]], origin: str) -> Stated:
    given: dict[str, Any] = {}
    notes: list[str] = []
    # The version goes first, since it explains unknown keys.
    for place, word, value in sorted(items, key=lambda item: squash(item[1]) != "formatversion"):
        key = _BY_SQUASH.get(squash(word))
        if key is None:
            hint = " Keys stand at the top, under no [heading]." * isinstance(value, dict)
            raise InputError(
                f"{place}: unknown key {word!r}.{suggestion(word, _BY_SQUASH.values())}{hint} "
                f"The keys are {', '.join(KEYS)}."
            )
        if key in given:
            raise InputError(f"{place}: {key} stands twice.")
        if isinstance(value, str) and key not in (*_TEXT, "notes"):
            value = _from_text(value.strip(SPACES).lower())
        if key == "format_version":
            check_version(value, origin)
        try:
            if key == "notes":
                notes += [_checked(key, v) for v in (value if isinstance(value, list) else [value])]
            else:
                given[key] = _checked(key, value)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    settings = {key: given[key] for key in SETTINGS if key in given}
    try:
        Settings(**settings)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    conventions = Conventions(**{key: given[key] for key in CONVENTIONS if key in given})
    costs = {key: given[key] for key in COST_KEYS if key in given}
    return Stated(origin, settings, conventions, given.get("network"), notes, costs)


def _checked(key: str, value: Any) -> Any:
    if key in (*_TEXT, "notes") and not isinstance(value, str):
        raise InputError(f"{key} must be text in quotes, not {value!r}.")
    if key in ("branch_model", "date_order"):
        value = value.strip().lower()
    if key in SETTINGS:
        Settings(**{key: value})
    elif key == "date_order":
        one_of(key, value, DATE_ORDERS)
    elif key == "decimal" and value not in (".", ","):
        raise InputError(f'decimal must be "." or ",", not {value!r}.')
    elif key == "timezone" and value != NO_CLOCK_CHANGE:
        find_zone(value)
    elif key == "encoding":
        try:
            b"a".decode(value, errors="ignore")
        except (LookupError, ValueError):
            raise InputError(f'encoding {value!r} is unknown. Write it as in "cp1251".') from None
    return value
