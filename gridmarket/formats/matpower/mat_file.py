"""Finds the case in a MATLAB `.mat` file."""

import io
import struct
import zlib
from pathlib import Path
from typing import Any

from gridmarket.errors import InputError, listing
from gridmarket.formats import limits
from gridmarket.formats.text import read_bytes

_HEADER_BYTES = 128
_COMPRESSED = 15


def read_mat(path: Path) -> dict[str, Any]:
    """The fields of the file's one case: a struct, or the loose matrices of version 1."""
    from scipy.io import loadmat

    data = read_bytes(path)
    try:
        _check_packed(data)
        content = loadmat(io.BytesIO(data), simplify_cells=True)
    except NotImplementedError:
        raise InputError(
            f"{path}: MATLAB's -v7.3 files cannot be read. Use save('case.mat', 'mpc', '-v7')."
        ) from None
    except Exception as error:  # scipy has no one error for a damaged file
        raise InputError(f"{path}: this cannot be read as a .mat file ({error}).") from None
    variables = {name: value for name, value in content.items() if not name.startswith("__")}
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if "mpc" in cases or len(cases) == 1:
        return dict(variables["mpc" if "mpc" in cases else cases[0]])
    if cases:
        raise InputError(
            f"{path}: there are several cases ({listing(cases)}). Name one of them mpc."
        )
    return variables


def _check_packed(data: bytes) -> None:
    """Unpack and discard each compressed variable, to test its checksum and its size."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    position, left = _HEADER_BYTES, limits.MAX_UNPACKED_BYTES
    while order and position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start, position = position + 8, position + 8 + size
        if kind != _COMPRESSED:
            continue
        unpacker, packed = zlib.decompressobj(), data[start:position]
        for offset in range(0, len(packed), 2**14):
            left -= len(unpacker.decompress(packed[offset : offset + 2**14]))
            if left < 0:
                raise ValueError(f"it unpacks to over {limits.MAX_UNPACKED_BYTES:,} bytes")
