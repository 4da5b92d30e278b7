"""How a name stays text in a CSV file or a workbook, and comes back unchanged."""

import json
import re
import unicodedata

from gridmarket.formats.tables.sheet import SPACES

SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!)")
_FORMULA = re.compile(r"'*[=+\-@＝＋－＠]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_EXCEL_TEXT = re.compile(r'="([^"]*)"')
# What XML cannot hold or would rewrite, and what the reader would take for something else.
_FRAGILE = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]|x005F_|_x[0-9A-Fa-f]{4}_|^'\"|^# ")


def plain_name(text: str) -> str:
    """One spelling for names that look the same: composed accents and ordinary spaces."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(SPACES)


def literal(text: str) -> str:
    """An apostrophe and a JSON string: the form that can hold any text."""
    return "'" + json.dumps(text).replace("_", "\\u005f")


def protect(text: str, *, csv: bool) -> str:
    """Text as it is written. In CSV, an apostrophe keeps a spreadsheet from running it."""
    if _FRAGILE.search(text) or text != plain_name(text) or SPREADSHEET_ERROR.fullmatch(text):
        return literal(text)
    if csv and _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        return "'" + text
    return text


def restore(text: str, *, csv: bool) -> str:
    """The inverse of `protect`. Any other apostrophe, as in 's-Hertogenbosch, is kept."""
    if text.startswith("'\""):
        try:
            return str(json.loads(text[1:]))
        except ValueError:
            return text
    if csv and text.startswith("'") and _FORMULA.match(text):
        return text[1:]
    if csv and text.startswith("=") and (forced := _EXCEL_TEXT.fullmatch(text)):
        return forced[1]
    return text
