"""Checksums, by which saved results show that they are as they were written."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridmarket.errors import InputError

_BLOCK_BYTES = 1 << 22


def of_file(path: Path) -> int:
    """CRC-32. That of a text leaves out carriage returns, which Git on Windows may add."""
    crc, text = 0, path.suffix != ".parquet"
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            crc = zlib.crc32(block.replace(b"\r", b"") if text else block, crc)
    return crc


def of_values(values: Mapping[str, Any]) -> dict[str, int]:
    """One for each entry of a JSON object, however that is laid out in its file."""
    return {
        key: zlib.crc32(json.dumps(value, sort_keys=True).encode()) for key, value in values.items()
    }


def damaged(place: Any, what: str, how: str) -> InputError:
    return InputError(
        f"{place}: {what} was changed or damaged after it was written: {how}. Restore it, or make "
        "the results again."
    )
