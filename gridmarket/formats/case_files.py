"""A case folder or workbook to its tables and settings."""

import difflib
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path

from gridmarket.case.schema import SERIES, TABLES
from gridmarket.case.series import Series, require_series
from gridmarket.case.table import Table
from gridmarket.errors import Caution, InputError, listing
from gridmarket.formats import limits
from gridmarket.formats.case_settings import Stated, read_settings_sheet, read_toml
from gridmarket.formats.tables.headers import nearest
from gridmarket.formats.tables.reader import as_sheet, read_part, spec_of
from gridmarket.formats.tables.sheet import Sheet, squash
from gridmarket.formats.tables.workbook import Workbook
from gridmarket.formats.tables.writer import CREATOR
from gridmarket.formats.text import read_bytes, reason

SETTINGS_FILE = "case.toml"
SETTINGS_SHEET = "case"
GUIDE = "guide"

PARTS = (*TABLES, *SERIES)

_BY_SQUASH = {squash(name): name for name in PARTS}
_READABLE = (".csv", ".tsv", ".txt", ".xlsx")
_TABULAR = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")
# Guides, and tables that a study takes by an option of its own.
_BESIDE = (GUIDE, "readme", "contingencies", "rights", "scenarios", "shiftkeys", "candidates")


@dataclass
class CaseFiles:
    """What a case's own files hold, before any `network` or option is applied."""

    name: str
    stated: Stated
    sources: list[Path]
    parts: dict[str, Table | Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    partial: bool = False
    """Whether these are a project's files."""
    unread: bool = False
    """Whether the numbers of series wait until the periods to keep are known."""

    def require_whole(self) -> None:
        if self.stated.costs and not self.partial:
            raise InputError(
                f"{self.stated.origin}: {next(iter(self.stated.costs))} is a key of a project. "
                "Give the project with --changes, beside the case that it changes."
            )

    def read(
        self, sheets: Callable[[], Iterable[tuple[str, Sheet]]], period_hours: float | None
    ) -> None:
        """Add tables and series by name. `period_hours` is an option's, and goes before the case's.

        If the stamps of one end their periods, all are read again, so that they stay in step.
        """
        told = len(self.notes)
        steps = [self._add(name, sheet, period_hours) for name, sheet in sheets()]
        if (ending := min(filter(None, steps), default=None)) is None:
            return
        self.stated.conventions = replace(self.stated.conventions, ending=ending)
        self.parts, self.notes = {}, self.notes[:told]
        for name, sheet in sheets():
            self._add(name, sheet, period_hours)

    def read_files(self, files: Mapping[str, Path], period_hours: float | None = None) -> None:
        """`read`, with a file for each name."""
        written = self.stated.conventions
        self.read(
            lambda: ((n, as_sheet(file, spec_of(n), written)) for n, file in files.items()),
            period_hours,
        )

    def _add(self, name: str, sheet: Sheet, period_hours: float | None) -> timedelta | None:
        conventions = self.stated.conventions.with_period_hours(period_hours)
        part = read_part(
            sheet,
            name,
            self.notes,
            conventions=conventions,
            partial=self.partial,
            unread=self.unread,
        )
        name = part.name if isinstance(part, Series) else name
        if (first := self.parts.setdefault(name, part)) is not part:
            raise InputError(f"{first.origin} and {part.origin} are both {name}. Remove one.")
        return sheet.ending


def list_files(folder: Path) -> list[Path]:
    """The folder's files, less hidden ones and the lock files of spreadsheets."""
    try:
        found = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {reason(error)}.") from error
    return [f for f in found if not f.name.startswith((".", "~$")) and not os.path.isdir(f)]


def table_of(file: Path) -> str | None:
    """The table or series that a file's name announces. Windows may have added `.txt` to it."""
    stem, *endings = file.name.lower().split(".")
    readable = endings and all(f".{ending}" in _READABLE for ending in endings)
    return _BY_SQUASH.get(squash(stem)) if readable else None


def part_in(file: Path) -> str | None:
    """Like `table_of`, but an `outages.csv` that is a list of contingencies is no part of a case.

    Before format 2 had that table, it was a natural name for one.
    """
    if (part := table_of(file)) != "outages" or not file.is_file():
        return part
    head = read_bytes(file, 1000).replace(b"\0", b"").lower()
    return None if b"start" not in head and b"branch" in head.partition(b"\n")[0] else part


def is_settings(file: Path) -> bool:
    return file.name.lower() in (SETTINGS_FILE, f"{SETTINGS_FILE}.txt")


def read_orders(file: Path) -> CaseFiles:
    """Read a lone table of orders, which no `case.toml` reaches."""
    found = CaseFiles(file.stem, Stated(), [file])
    found.parts["orders"] = read_part(file, "orders", found.notes)
    return found


def read_folder(
    folder: Path,
    given: Collection[Path] = (),
    period_hours: float | None = None,
    *,
    partial: bool = False,
    unread: bool = False,
) -> CaseFiles:
    """Read a case folder. The files in `given` are read by an option, so they are no strays."""
    files = list_files(folder)
    settings = next(filter(is_settings, files), None)
    stated = read_toml(settings) if settings else Stated()
    found = CaseFiles(
        Path(os.path.abspath(folder)).name, stated, [folder], partial=partial, unread=unread
    )
    found.require_whole()
    found.sources += [settings] if settings else []
    used = {os.path.realpath(p) for p in (*given, folder / (stated.network or ""))}
    own = {file: table for file in files if (table := part_in(file))}
    chosen = _one_each(((table, file.name) for file, table in own.items()), folder)
    strays = [
        file
        for file in files
        if not (file in own or is_settings(file) or os.path.realpath(file) in used)
    ]
    for file in strays:
        tomlish = file.suffix.lower() == ".toml" or file.stem.lower() == "case"
        if not settings and tomlish and nearest(file.name, [SETTINGS_FILE], 0.75):
            raise InputError(f"{file} is not read. Did you mean {SETTINGS_FILE!r}?")
    names = {
        file.name: file.name.split(".")[0]
        for file in strays
        if file.suffix.lower() in (*_TABULAR, ".toml") or squash(file.stem) in _BY_SQUASH
    }
    found.notes += _check_strays(folder, names, {*chosen, *map(table_of, files)}, ".csv")
    found.sources += [folder / name for name in chosen.values()]
    found.read_files({table: folder / name for table, name in chosen.items()}, period_hours)
    return found


def read_workbook(
    book: Workbook, prefix: str = "", period_hours: float | None = None, *, partial: bool = False
) -> CaseFiles:
    """Read a case from the sheets whose names start with `prefix`."""
    sheets = {name: name.removeprefix(prefix) for name in book.names if name.startswith(prefix)}
    found = CaseFiles(book.path.stem, Stated(), [book.path], partial=partial)
    settings = next((n for n in sheets if squash(sheets[n]) == SETTINGS_SHEET), None)
    if settings:
        found.stated = read_settings_sheet(book.rows(settings), book.origin(settings))
        found.require_whole()
    known = {squash(sheet_name(part, prefix).removeprefix(prefix)): part for part in PARTS}
    known |= _BY_SQUASH
    chosen = _one_each(((known.get(squash(sheets[n])), n) for n in sheets), book.path)
    others = [name for name in sheets if name not in (settings, *chosen.values())]
    strays = {name: sheets[name] for name in others if book.rows(name)}
    found.notes += _check_strays(book.path, strays, chosen, "")
    template = book.creator == CREATOR or GUIDE in map(squash, sheets.values())

    def filled() -> Iterator[tuple[str, Sheet]]:
        for table, name in chosen.items():
            sheet = book.sheet(name, spec_of(table))
            # A template offers sheets that few cases fill. Empty loads remove those of a network.
            if len(sheet.rows) or not template or (table == "loads" and not partial):
                yield table, sheet

    found.read(filled, period_hours)
    return found


def sheet_name(part: str, prefix: str = "") -> str:
    """What a table's or series' sheet is called. Excel cuts a long name short."""
    return (prefix + part)[: limits.EXCEL_SHEET_NAME_CHARACTERS]


def _one_each(pairs: Iterable[tuple[str | None, str]], place: Path) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for table, name in pairs:
        if table and chosen.setdefault(table, name) != name:
            raise InputError(f"{place} has {table} twice: {chosen[table]} and {name}. Remove one.")
    return chosen


def _nearest_series(stem: str, origin: str) -> str | None:
    """The series that a name misspells. A column that cannot be one is refused."""
    head, _, tail = stem.partition("-")
    if tail and (table := nearest(head, TABLES, 0.75)):
        own = {name.partition("-")[2]: name for name in SERIES if name.startswith(f"{table}-")}
        column = nearest(tail, dict.fromkeys([*own, *TABLES[table].names]), 0.7)
        if column in own:
            return own[column]
        if column and squash(column) == squash(tail):
            require_series(f"{table}-{column}", origin)
    close = difflib.get_close_matches(squash(stem), map(squash, SERIES), 1, 0.85)
    return _BY_SQUASH[close[0]] if close else None


def _check_strays(
    place: Path, stems: dict[str, str], present: Collection[str | None], ending: str
) -> list[str]:
    """Refuse a file or sheet that seems to be an absent table; name the others in a note."""
    unread = [name for name, stem in stems.items() if squash(stem) not in _BESIDE]
    unread = [name for name in unread if not name.startswith("#")]
    for name in unread:
        near = _nearest_series(stems[name], f"{place}: {name!r}")
        near = near or nearest(stems[name], TABLES, 0.75)
        if near and near not in present:
            raise InputError(
                f"{place}: {name!r} is not a table of a case. Did you mean {near + ending!r}? "
                "If it is no part of the case, move it or start its name with #."
            )
    note = Caution(
        "files-unread",
        f"{place}: these are not tables of a case, and are not read: {listing(unread)}.",
    )
    return [note] if unread else []
