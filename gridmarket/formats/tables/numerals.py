"""Cells to numbers, with either decimal mark and any thousands separator, and a currency."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridmarket.case.schema import Column
from gridmarket.errors import listing
from gridmarket.formats.tables.currency import agree, is_currency, is_money
from gridmarket.formats.tables.sheet import Cells, Sheet, header_currency, mask, shown

_NO_VALUE = pa.array(["na", "n/a", "nan", "null", "none", "-"])
_INFINITE = r"^[+-]?inf(inity)?$"
_PROOF = r"^-?(0[.,]\d+|\d{4,}[.,]\d+|\d+[.,](\d\d?|\d{4,}))$"
_GROUPS = "[ '’]"
_MARK = r"[^\d\s()+\-.,'’%]+(?:\.(?!\d))?"
# A currency before or after the number, and inside or outside its sign or brackets.
_MARKED = (
    re.compile(rf"(?P<head>[(+-]?) ?(?P<mark>{_MARK}) ?(?P<tail>[(+-]? ?[\d.,].*|-)"),
    re.compile(rf"(?P<head>.*[\d.,)]|-) ?(?P<mark>{_MARK}) ?(?P<tail>\)?)"),
)


def _pattern(decimal: str, group: str) -> str:
    # Groups of two come before the last in India: 12,34,567.
    whole = rf"(\d+|[1-9]\d{{0,2}}(({group}\d{{2}})*{group}\d{{3}}|({group}\d{{3}})+))"
    spaced = rf"[1-9]\d{{0,2}}({_GROUPS}\d{{3}})+"
    return rf"^[+-]?(({whole}|{spaced})({decimal}\d*)?|{decimal}\d+)(e[+-]?\d+)?$"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


@dataclass
class _Reading:
    """A column's values under each decimal mark, and the marks that its cells prove."""

    values: dict[str, np.ndarray]
    marks: set[str] = field(default_factory=set)


def read_numbers(
    sheet: Sheet, columns: Sequence[tuple[Column, Cells]], decimal: str | None
) -> dict[str, np.ndarray]:
    """`number_columns`, by the name of each column."""
    names = (column.name for column, _ in columns)
    return dict(zip(names, number_columns(sheet, columns, decimal), strict=True))


def number_columns(
    sheet: Sheet, columns: Sequence[tuple[Column, Cells]], decimal: str | None
) -> list[np.ndarray]:
    """Each column as floats, NaN where empty.

    `1,234` takes the decimal mark that is stated, or else proved by its column, or by its table.
    """
    _check_headers(sheet, columns)
    if (tidy := _tidy(sheet, [cells for _, cells in columns], decimal)) is not None:
        return tidy
    readings = [_read(sheet, column, cells) for column, cells in columns]
    in_table = set().union(*(reading.marks for reading in readings))
    numbers = []
    for (column, cells), reading in zip(columns, readings, strict=True):
        point, comma = reading.values["."], reading.values[","]
        unclear = (point != comma) & ~np.isnan(point) & ~np.isnan(comma)
        marks = {decimal} if decimal else reading.marks or in_table
        if unclear.any() and len(marks) != 1:
            _settle(sheet, column, cells, unclear, reading, mixed=bool(marks))
        first, second = (comma, point) if marks == {","} else (point, comma)
        numbers.append(np.where(np.isnan(first), second, first))
    return numbers


def _tidy(sheet: Sheet, columns: list[Cells], decimal: str | None) -> list[np.ndarray] | None:
    """The fast way, open when one decimal mark is beyond doubt and no cell has anything else."""
    if all(np.all(cells.typed) for cells in columns):
        decimal = "."
    decimal = decimal or ("." if sheet.separator in (",", None) else _proved_mark(columns))
    numbers = []
    for cells in columns:
        text = cells.text
        if decimal != "." and _holds(text, b"." if decimal else b".,"):
            return None
        values = _plain(_with_points(text) if decimal == "," else text)
        if values is None:
            return None
        numbers.append(values)
    return numbers


def _proved_mark(columns: list[Cells]) -> str | None:
    """The decimal mark of the first text that cannot be a number with a thousands separator."""
    for cells in columns:
        if not np.any(cells.typed) and _holds(cells.text, b".,"):
            proofs = cells.text.filter(pc.match_substring_regex(cells.text, _PROOF))
            if len(proofs):
                return "," if "," in proofs[0].as_py() else "."
    return None


def _holds(text: pa.Array, marks: bytes) -> bool:
    data = bytes(text.buffers()[2] or b"")
    return any(mark in data for mark in marks)


def _with_points(text: pa.Array) -> pa.Array:
    valid, offsets, data = text.buffers()
    points = pa.py_buffer(bytes(data or b"").replace(b",", b"."))
    return pa.Array.from_buffers(text.type, len(text), [valid, offsets, points], offset=text.offset)


def looks_numeric(text: pa.Array) -> np.ndarray:
    """Which cells are numbers under either decimal mark."""
    bare = pc.replace_substring_regex(text, r"^[(\p{Sc} -]+|[)\p{Sc} ]+$", "")
    return mask(pc.match_substring_regex(bare, "|".join(_PATTERNS.values()), ignore_case=True))


def is_share(column: Column) -> bool:
    """Whether a cell of the column may be a percentage."""
    return column.maximum <= 1 or column.name == "scale"


def check_currency(sheet: Sheet, position: int, column: Column, mark: str) -> None:
    """Refuse any currency but the case's. If it states none, the sheet's first stands for it."""
    if not sheet.currency:
        sheet.currency = mark
        sheet.note(
            "currency-assumed",
            f"{column.name} is in {mark}, which is taken as the currency of the whole case.",
            position,
        )
    elif not agree(mark, sheet.currency):
        raise sheet.error(
            position,
            f"{column.name} is in {mark}, but the case's currency is {sheet.currency}. "
            "Convert the amounts: a case has one currency.",
        )


def _check_headers(sheet: Sheet, columns: Sequence[tuple[Column, Cells]]) -> None:
    for column, cells in columns:
        mark = header_currency(cells.header) if is_money(column) else ""
        if mark and not (agree(mark, sheet.currency) if sheet.currency else is_currency(mark, "")):
            sheet.note(
                "header-unit",
                f"the header {shown(cells.header)} names {mark}, but nothing is converted: its "
                f"numbers are read as {sheet.currency or 'money'}.",
            )


def _without_currency(sheet: Sheet, column: Column, text: pa.Array) -> pa.Array:
    codes, texts = Cells(column.name, text).distinct()
    checked = set()
    for code, cell in enumerate(texts):
        found = len(cell) < 100 and (_MARKED[0].fullmatch(cell) or _MARKED[1].fullmatch(cell))
        if not found:
            continue
        if found["mark"] not in checked:
            if not is_currency(found["mark"], sheet.currency):
                continue
            check_currency(sheet, int(np.argmax(codes == code)), column, found["mark"])
            checked.add(found["mark"])
        bare = (found["head"] + found["tail"]).strip()
        # A spreadsheet's accounting format shows zero as a dash beside the currency.
        texts[code] = "0" if bare == "-" else bare
    return pa.array(texts, pa.string()).take(codes)


def _cast(text: pa.Array, wanted: pa.Array) -> np.ndarray:
    return np.array(pc.cast(pc.if_else(wanted, text, None), pa.float64()), dtype=float)


def _plain(text: pa.Array) -> np.ndarray | None:
    """The values if every cell is empty or a number as programs write it."""
    empty = mask(pc.binary_length(text)) == 0
    try:
        values = _cast(text, pa.array(~empty)) if empty.any() else np.array(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    return None if (np.isnan(values) & ~empty).any() else values


def _read(sheet: Sheet, column: Column, cells: Cells) -> _Reading:
    text = cells.text
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pa.array([_ascii(cell) for cell in text.to_pylist()], pa.string())
    if is_money(column) and _plain(cells.text) is None:
        text = _without_currency(sheet, column, text)
    text = pc.replace_substring_regex(text, r"^(?:\( *([\d.,].*?) *\)|- +([\d.,].*))$", r"-\1\2")
    text = pc.replace_substring_regex(text, r"^([\d.,][\d.,' ]*)-$", r"-\1")
    text = pc.replace_substring_regex(pc.ascii_lower(text), "^(unlimited|∞)$", "inf")
    divisor = np.ones(len(text))
    if is_share(column):
        divisor[mask(pc.ends_with(text, "%"))] = 100
        text = pc.replace_substring_regex(text, r"(\d) ?%$", r"\1")
    values, infinite = {}, pc.match_substring_regex(text, _INFINITE)
    for mark, other in (".,", ",."):
        valid = pc.or_(pc.match_substring_regex(text, _PATTERNS[mark]), infinite)
        bare = text
        for sign in (other, " ", "'", "’"):
            bare = pc.replace_substring(bare, sign, "")
        values[mark] = _cast(pc.replace_substring(bare, mark, "."), valid) / divisor
    values[","] = np.where(cells.typed, values["."], values[","])
    no_point, no_comma = np.isnan(values["."]), np.isnan(values[","])
    unread = no_point & no_comma & cells.filled
    blank = mask(pc.is_in(text, _NO_VALUE)) & (not column.required)
    for position in np.flatnonzero(unread & ~blank)[:1]:
        cause = f"{column.name} is {shown(cells[position])}, which is not a number."
        raise sheet.error(position, cause, cells)
    if unread.any():
        sheet.note(
            "no-value",
            f"{column.name} is {shown(cells[int(unread.argmax())])}, which counts as empty, in "
            f"row {listing(sheet.rows[unread])}.",
            cells=cells,
        )
    proofs = {".": no_comma & ~no_point, ",": no_point & ~no_comma}
    return _Reading(values, {mark for mark, proof in proofs.items() if proof.any()})


def _ascii(cell: str) -> str:
    """Full-width digits, hard spaces and the true minus in plain form; 10² stays as it is."""
    plain = (
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
    )
    return "".join(plain).replace("−", "-").replace("–", "-")


def _settle(
    sheet: Sheet, column: Column, cells: Cells, unclear: np.ndarray, reading: _Reading, mixed: bool
) -> None:
    """With nothing to go by, only a comma-separated file implies a decimal point."""
    if sheet.separator in (",", None) and not mixed:
        for position in np.flatnonzero(unclear & mask(pc.match_substring(cells.text, ",")))[:1]:
            sheet.note(
                "thousands-comma",
                f"{column.name} {cells[position]} is read as {reading.values['.'][position]:g}: "
                "the comma separates thousands.",
                position,
                cells,
            )
        return
    position = int(unclear.argmax())
    small, large = sorted((values[position] for values in reading.values.values()), key=abs)
    setting = sheet.or_state('decimal = "." or decimal = ","')
    raise sheet.error(
        position,
        f"{column.name} {shown(cells[position])} is ambiguous: it may be {small:g} or {large:g}. "
        f"Write {small:.4f} or {large:g}{setting}.",
        cells,
    )
