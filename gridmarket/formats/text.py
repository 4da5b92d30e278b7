"""Files to text, whichever way an editor or a spreadsheet encoded them."""

import codecs
import json
import os
import re
import stat
from pathlib import Path
from typing import Any

from gridmarket.errors import Caution, InputError
from gridmarket.formats import limits

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_STRAY = re.compile("[\udc80-\udcff]")
_SAMPLE = 65_536
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]


def as_path(name: str | os.PathLike[str]) -> Path:
    """A path that a user gave, with `~` expanded."""
    text = os.fspath(name)
    if not text.strip() or "\0" in text:
        raise InputError(f"{text!r} is not a path.")
    return Path(os.path.expanduser(text))


def check_file(path: Path, most_bytes: int | None = None) -> None:
    """Refuse a path unless it is an ordinary file of a tolerable size."""
    most_bytes = limits.MAX_FILE_BYTES if most_bytes is None else most_bytes
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}.") from error
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder, but a file is needed.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
    if status.st_size > most_bytes:
        raise InputError(f"{path} has {status.st_size:,} bytes; the limit is {most_bytes:,}.")


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The file's first `count` bytes, or all."""
    check_file(path)
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}.") from error


def reason(error: Exception) -> str:
    """The system's words for a failure, without its number and path."""
    return getattr(error, "strerror", None) or str(error)


def read_text(path: Path, notes: list[str] | None = None, code_page: str | None = None) -> str:
    """The file's text, with `\\n` for every line end.

    A file that is not Unicode is read in `code_page`, or in a guessed one that is told in `notes`.
    """
    text = decode(read_bytes(path), str(path), notes, code_page)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def decode(
    data: bytes, origin: str, notes: list[str] | None = None, code_page: str | None = None
) -> str:
    """Bytes to text, line ends untouched."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or _wide_encoding(data[:_SAMPLE])
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{origin} starts as {encoding.removesuffix('-sig').upper()} text but is damaged "
                f"at byte {error.start:,}. Save it again as UTF-8."
            ) from error
        _refuse_binary(data.decode("latin-1"), origin)
        text, guess = _legacy(data, origin, code_page)
        if notes is not None and not code_page:
            told = (
                f"{origin} is not UTF-8 and was read as {guess}. If names look wrong, save it as "
                'UTF-8, or state encoding = "cp1250" or the like in case.toml.'
            )
            notes.append(Caution("encoding-guessed", told))
    _refuse_binary(text, origin)
    # Some tools add a second mark; DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _legacy(data: bytes, origin: str, code_page: str | None) -> tuple[str, str]:
    """Text that is not valid UTF-8, and the name of the encoding used."""
    mixed = data.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY.findall(mixed))
    if not code_page and len(re.findall("[\xc0-\u017f\u0400-\u045f]", mixed)) >= 2 * strays:
        # A UTF-8 file into which an older editor has put a few letters.
        return _STRAY.sub(lambda s: chr(ord(s[0]) - 0xDC00), mixed), "UTF-8 mixed with Latin-1"
    code_page = code_page or _code_page(data)
    try:
        return data.decode(code_page), code_page
    except UnicodeError as error:
        raise InputError(f"{origin} is neither UTF-8 nor {code_page}. Save it as UTF-8.") from error


def _refuse_binary(text: str, origin: str) -> None:
    sample = text[:_SAMPLE]
    if "\0" in text or len(_CONTROL.findall(sample)) > 2 + len(sample) // 20:
        raise InputError(f"{origin} holds binary data, not text.")


def _wide_encoding(sample: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of ASCII characters fall."""
    if b"\0" not in sample:
        return None
    zeros = [part.count(0) / max(len(part), 1) for part in (sample[i::4] for i in range(4))]
    if zeros[3] == 1 and zeros[2] > 0.9 and zeros[0] < 0.2:
        return "utf-32-le"
    if zeros[0] == 1 and zeros[1] > 0.9 and zeros[3] < 0.2:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > 0.8 and min(even, odd) < 0.2:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    """Western European, unless runs of high bytes show another script or a byte is undefined."""
    high = re.findall(rb"[\x80-\xff]+", data)
    in_runs = sum(len(run) for run in high if len(run) > 2)
    if in_runs * 2 < sum(map(len, high)) and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    letters = b"".join(high)
    # Cyrillic is mostly small letters, which fill the top 32 bytes; few words show no more.
    if min(letters) >= 0xC0 and sum(byte >= 0xE0 for byte in letters) > 0.6 * len(letters):
        return "cp1251"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][@-\xff]*", data)[:5000])
    for match in from_bytes(words, cp_isolation=_CODE_PAGES):
        try:
            data.decode(match.encoding)
        except UnicodeDecodeError:
            continue
        return match.encoding
    # Latin-1 maps every byte to its own character, so distinct names stay distinct.
    return "latin-1"


def read_json(path: Path) -> Any:
    """The file's JSON value."""
    return parse_json(read_text(path), str(path))


def parse_json(text: str, origin: str) -> Any:
    """JSON text to a value. Deep nesting and a key given twice are refused."""
    too_deep = InputError(f"{origin}: JSON is nested more than {limits.MAX_NESTING} levels deep.")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            keys = sorted(key for key, _ in pairs)
            twice = next(key for i, key in enumerate(keys) if key == keys[i + 1])
            raise InputError(f"{origin}: the key {twice!r} stands twice in one object.")
        return found

    try:
        value = json.loads(text, object_pairs_hook=unique)
    except InputError:
        raise
    except RecursionError:
        raise too_deep from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{origin}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}."
        ) from error
    except ValueError as error:
        raise InputError(f"{origin}: not valid JSON: a number is too long.") from error
    level = [value]
    for _ in range(limits.MAX_NESTING + 1):
        nests = [item for item in level if isinstance(item, dict | list)]
        if not nests:
            return value
        level = [x for nest in nests for x in (nest.values() if isinstance(nest, dict) else nest)]
    raise too_deep
