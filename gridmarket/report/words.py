"""Numbers and names as a reader sees them."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from math import inf, isinf
from numbers import Integral, Real
from typing import Any

from gridmarket.case.titles import period_title
from gridmarket.errors import listing

UNKNOWN = "n/a"

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_UNITS = {word.lower(): word for word in ("MW", "MWh", "MIP", "HHI", "RSI", "MAE", "MAPE", "CO2")}


def number(value: float | None) -> str:
    """A number for a chart or a page: whole from 1,000 up, else to the cent or to two digits."""
    if value is None or value != value:
        return "unknown"
    if isinf(value):
        return "∞" if value > 0 else "−∞"
    size = abs(value)
    if size >= 1000:
        text = f"{size:,.0f}"
    elif size >= 0.1 or size < 1e-6:
        text = f"{size:.2f}".removesuffix(".00")
    else:
        text = f"{size:.2g}"
    return "−" + text if value < 0 and text != "0" else text


def rounded(value: float, unit: str = "") -> str:
    """For a reader who wants the size: 1,850 USD, and 12.3 million USD."""
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if 0.9995 * size <= abs(value) < inf:
            digits = 2 if abs(value) < 9.995 * size else 1 if abs(value) < 99.95 * size else 0
            sign = "−" if value < 0 else ""
            return f"{sign}{abs(value) / size:,.{digits}f} {word} {unit}".strip()
    return f"{number(value)} {unit}".strip()


def known(value: Any) -> bool:
    """Saved results hold None where fresh ones hold NaN."""
    return isinstance(value, Real) and value == value


def decimals(*values: Any) -> int:
    """Two, or none beside a figure so large that they are noise."""
    return 0 if any(known(v) and not isinf(v) and abs(v) >= 100_000 for v in values) else 2


def fixed(value: Any, places: int | None = None) -> str:
    """A number for a column on a terminal: plain ASCII, and trailing zeros kept."""
    if not known(value):
        return UNKNOWN
    if isinf(value):
        return "inf" if value > 0 else "-inf"
    if places is None:
        places = 0 if isinstance(value, Integral) else decimals(value)
    return f"{round(float(value), places) + 0.0:,.{places}f}"


def brief(value: Any) -> str:
    """A number for a sentence on a terminal: 1,850 and 37.50."""
    return fixed(value).removesuffix(".00")


def percent(share: Any) -> str:
    """A small share keeps its first digits, so that it never reads as 0."""
    if not known(share):
        return UNKNOWN
    return f"{share:.1%}".replace(".0%", "%") if abs(share) >= 0.01 else f"{100 * share:.2g}%"


def label(value: Any) -> str:
    """A name or a period."""
    return "" if value is None or value != value else period_title(value)


def plain(value: Any, most: int | None = None) -> str:
    """One printable line, cut in the middle so that names with one stem stay apart."""
    if isinstance(value, datetime):
        value = f"{value:%Y-%m-%d %H:%M %z}".strip() if value == value else ""
    text = _UNPRINTABLE.sub(" ", str(value))
    if most is None or len(text) <= most:
        return text
    return f"{text[: most - 1 - most // 3]}…{text[-(most // 3) :]}"


def heading(name: Any) -> str:
    """`flow_mw` as `Flow MW`, and a key by the word that the sentences use for it."""
    text = " ".join(_UNITS.get(word, word) for word in plain(name).split("_"))
    text = text.replace("load weighted", "load-weighted")
    text = text.replace("efficiency loss", "congestion cost")
    return text[:1].upper() + text[1:]


def count(how_many: float, noun: str, plural: str = "") -> str:
    return f"{number(how_many)} {noun if how_many == 1 else plural or noun + 's'}"


def joined(parts: Iterable[str]) -> str:
    """`a, b and c`."""
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def line_name(label: Any) -> str:
    """A bare number would read as a bus or an amount."""
    return f"line {label}" if str(label)[:1].isdigit() else str(label)


def audit_words(summary: Mapping[str, Any]) -> str:
    """What the audit proved, for a heading. Results from before it was a proof have no gap."""
    if summary.get("audit") != "passed":
        return ""
    if "optimality_gap" not in summary:
        return "audited with no proof"
    if summary["unproved"]:
        return f"audited, but not proved for {listing(summary['unproved'], most=3)}"
    return "audit passed" + " with the plug-ins as given" * ("plugins" in summary)
