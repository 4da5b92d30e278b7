"""Finds the case in a MATLAB `.mat` file."""

import io
import struct
import zlib
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

from gridmarket.errors import InputError, listing
from gridmarket.formats import limits
from gridmarket.formats.matpower.values import MAX_NESTING
from gridmarket.formats.text import read_bytes

_HEADER_BYTES = 128
# Types of element, and classes of array, as the MAT-file format numbers them.
_PLAIN, _ARRAY, _COMPRESSED = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18), 14, 15
_CONTAINERS, _SPARSE, _HANDLES = (1, 2, 3), 5, (16, 17)


def read_mat(path: Path) -> dict[str, Any]:
    """The fields of the file's one case: a struct, or the loose matrices of version 1."""
    from scipy.io import loadmat

    data = read_bytes(path)
    try:
        _check_structure(data)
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


def _check_structure(data: bytes) -> None:
    """Raise ValueError for damage in a version 5 file, on which scipy's reader may crash."""
    if 0 in data[:4] or len(data) < _HEADER_BYTES:
        return  # version 4, which has no structure
    order = "<" if data[126:128] == b"IM" else ">"
    if struct.unpack_from(f"{order}H", data, 124)[0] >> 8 != 1:
        return  # scipy names the version
    left = limits.MAX_UNPACKED_BYTES
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        variables = [(kind, body)]
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, left + 1)
            left -= len(unpacked)
            if left < 0:
                raise ValueError(f"it unpacks to over {limits.MAX_UNPACKED_BYTES:,} bytes")
            variables = list(_elements(memoryview(unpacked), order))
        for _, variable in variables:
            _check_array(variable, order, depth=0)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each element."""
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # a small element lies within its tag
            kind, size, start, position = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        else:
            start = position + 8
            position = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(position, len(data)):
            raise ValueError("it is damaged or cut short")
        yield kind, data[start : start + size]


def _check_array(body: memoryview, order: str, depth: int) -> None:
    """An array is its flags, its size, its name, and then numbers or other arrays."""
    if not body:
        return
    if depth > MAX_NESTING:
        raise ValueError(f"values nest deeper than the limit of {MAX_NESTING}")
    parts = list(_elements(body, order))
    flags = struct.unpack(f"{order}II", parts[0][1])[0]
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    arrays = [part for code, part in parts if code == _ARRAY]
    sound = all(code in _PLAIN or code == _ARRAY for code, _ in parts)
    if kind not in _HANDLES:
        sizes = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        sound &= 2 <= len(sizes) <= 32 and min(sizes) >= 0
        sound &= kind == _SPARSE or prod(sizes[:32]) <= len(body)
        if kind not in _CONTAINERS:
            sound &= not arrays and len(parts) == (6 if kind == _SPARSE else 4) + is_complex
    if not sound:
        raise ValueError("it is damaged")
    for array in arrays:
        _check_array(array, order, depth + 1)
