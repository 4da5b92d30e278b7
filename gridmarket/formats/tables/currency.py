"""Currency signs and codes, as they stand beside a number or in a unit."""

import re
import unicodedata

from gridmarket.case.schema import Column

# A sign may stand for several currencies, so two marks agree if they can mean the same one.
_CODES = {
    "$": "usd cad aud nzd sgd hkd twd mxn ars clp cop brl",
    "us$": "usd",
    "c$": "cad",
    "ca$": "cad",
    "a$": "aud",
    "au$": "aud",
    "nz$": "nzd",
    "s$": "sgd",
    "r$": "brl",
    "€": "eur",
    "euro": "eur",
    "£": "gbp",
    "¥": "jpy cny",
    "円": "jpy",
    "元": "cny",
    "rmb": "cny",
    "₹": "inr",
    "rs": "inr pkr",
    "₩": "krw",
    "₽": "rub",
    "₺": "try",
    "tl": "try",
    "₴": "uah",
    "₪": "ils",
    "₱": "php",
    "₦": "ngn",
    "₫": "vnd",
    "฿": "thb",
    "kr": "dkk nok sek isk",
    "zł": "pln",
    "kč": "czk",
    "ft": "huf",
    "lei": "ron",
    "fr": "chf",
}
_KNOWN = {*_CODES, *" ".join(_CODES.values()).split(), "zar", "bgn", "aed", "sar", "idr", "myr"}


def is_money(column: Column) -> bool:
    """Whether the column holds a price or a cost."""
    return not {"price", "cost"}.isdisjoint(column.name.split("_"))


def is_currency(mark: str, own: str | None) -> bool:
    """Whether this is the sign or code of any currency, the case's `own` included."""
    plain = _plain(mark)
    is_sign = len(plain) == 1 and plain != "¢" and unicodedata.category(plain) == "Sc"
    return is_sign or plain in _KNOWN or bool(own and plain == _plain(own))


def agree(one: str, other: str) -> bool:
    """Whether two signs or codes can mean the same currency."""
    meanings = [set(_CODES.get(plain, plain).split()) for plain in map(_plain, (one, other))]
    return bool(meanings[0] & meanings[1])


def _plain(mark: str) -> str:
    return re.sub(r"\s|\.$|/.*", "", unicodedata.normalize("NFKC", mark).casefold())
