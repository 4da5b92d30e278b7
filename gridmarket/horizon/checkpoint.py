"""A folder of finished work, from which an interrupted run goes on.

`checkpoint.json` says which run it is. Each piece of work is a NumPy archive with no pickle in it,
whose checksum ties what it holds to its name and its run.
"""

import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, TypeVar

import numpy as np

from gridmarket.case import Case
from gridmarket.errors import Caution, InputError, listing
from gridmarket.formats.atomic import (
    PathLike,
    check_not_input,
    drafting,
    entries,
    make_ready,
    writing,
)
from gridmarket.formats.locks import lock
from gridmarket.formats.scratch import clear_leftovers
from gridmarket.formats.text import as_path, read_bytes
from gridmarket.horizon.fingerprint import case_digest, digest, options_digest
from gridmarket.horizon.options import Options
from gridmarket.version import __version__

FORMAT_VERSION = 1
_MANIFEST, _CHECKSUM = "checkpoint.json", "checksum"
_SCENARIOS_CLEARED_AGAIN = "0.1.0"
"""This version kept scenarios in pieces that are no longer read, so its folder can be used."""
_DIFFERENCES = {
    "format_version": "in another format",
    "command": "by another command",
    "case": "for another case",
    "options": "with other options",
    "scenarios": "for other scenarios",
}

Found = TypeVar("Found")


class Checkpoint:
    """Refuses a folder that holds anything but this run. Nothing is written before `claimed`.

    `command` or `scenarios` is whatever else tells one run from another.
    """

    def __init__(
        self,
        path: PathLike,
        case: Case,
        options: Options,
        *,
        command: Any = None,
        scenarios: Any = None,
    ) -> None:
        self._folder, self._prefix = as_path(path).absolute(), ""
        self._claim = SimpleNamespace(held=False)  # its parts have this in common
        self._manifest = {
            "format_version": FORMAT_VERSION,
            "gridmarket": __version__,
            "case": case_digest(case),
            "options": options_digest(options),
            **({"scenarios": digest(scenarios)} if command is None else {"command": command}),
        }
        folder = self._folder
        check_not_input(folder, case.sources)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{path} is a file. A checkpoint is a folder.")
        with writing(folder):
            names = entries(folder)
        if _MANIFEST in names:
            self._require_same_run()
        elif names:
            raise InputError(f"{path} holds {listing(names)}, and is no checkpoint.")
        else:
            make_ready(path)

    def _require_same_run(self) -> None:
        path = self._folder / _MANIFEST
        text = read_bytes(path)
        try:
            found = dict(json.loads(text))
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged. Choose another folder.") from error
        version = found.get("gridmarket")
        outdated = "scenarios" in found and version == _SCENARIOS_CLEARED_AGAIN
        if version not in (None, __version__) and not outdated:
            raise InputError(
                f"The checkpoint {self._folder} was made by gridmarket {version}, whose answers "
                f"may differ from those of {__version__}. Finish the run with that version, or "
                "start again: choose another folder, or delete this one."
            )
        for key, difference in _DIFFERENCES.items():
            if found.get(key) != self._manifest.get(key):
                raise InputError(
                    f"The checkpoint {self._folder} was made {difference}. Choose another folder, "
                    "or delete this one to start again."
                )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out meanwhile. One may have come since this one looked at the folder."""
        if self._claim.held:
            yield
            return
        path = self._folder / _MANIFEST
        try:
            if not path.exists():
                with drafting(path, overwrite=False) as draft, draft.open("wb") as file:
                    file.write(json.dumps(self._manifest, indent=2).encode())
                    _flush(file)
        except InputError:
            if not path.exists():
                raise
        self._require_same_run()
        with path.open("rb", buffering=0) as manifest:
            if lock(manifest) is False:
                raise InputError(
                    f"Another run is using the checkpoint {self._folder}. Wait for it to end, or "
                    "choose another folder."
                )
            clear_leftovers(self._folder)
            try:
                self._claim.held = True
                yield
            finally:
                self._claim.held = False
                clear_leftovers(self._folder)  # of workers that were stopped

    def part(self, name: str) -> "Checkpoint":
        """The share of one of the run's clearings."""
        part = copy(self)
        vars(part)["_prefix"] = f"{self._prefix}{name}-"
        return part

    def names(self, start: str) -> list[str]:
        """The pieces whose names start so."""
        paths = self._folder.glob(f"{self._prefix}{start}*.npz")
        return sorted(path.stem.removeprefix(self._prefix) for path in paths)

    def holds(self, name: str) -> bool:
        return self._path(name).exists()

    def read(
        self, name: str, build: Callable[[Any, Mapping[str, np.ndarray]], Found], notes: list[str]
    ) -> Found | None:
        """What `build` makes of a piece's facts and arrays, or None if it is damaged."""
        path = self._path(name)
        try:
            arrays = _arrays(path)
            stored = arrays.pop(_CHECKSUM)
            if stored.tobytes() == self._checksum(name, arrays):
                return build(json.loads(arrays["facts"].tobytes()), arrays)
        except MemoryError:
            raise
        except Exception:  # each decompressor that a damaged header can name has errors of its own
            pass
        text = f"{path} is damaged, so what it held is cleared again."
        notes.append(Caution("checkpoint-damaged", text))
        return None

    def write(self, name: str, facts: Any, arrays: Mapping[str, Any]) -> None:
        held = {"facts": np.frombuffer(json.dumps(facts).encode(), dtype=np.uint8), **arrays}
        held[_CHECKSUM] = np.frombuffer(self._checksum(name, held), dtype=np.uint8)
        with drafting(self._path(name), overwrite=True) as draft, draft.open("wb") as file:
            np.savez(file, **held)
            _flush(file)

    def drop(self, name: str) -> None:
        with writing(self._folder):
            self._path(name).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        return self._folder / f"{self._prefix}{name}.npz"

    def _checksum(self, name: str, arrays: Mapping[str, np.ndarray]) -> bytes:
        total = hashlib.sha256(json.dumps([self._manifest, self._prefix + name]).encode())
        for key, array in sorted(arrays.items()):
            total.update(f"{key} {array.dtype.str} {array.shape}".encode() + array.tobytes())
        return total.digest()


def _arrays(path: Path) -> dict[str, np.ndarray]:
    """NumPy may stop short of a member's end, which is where ZIP checks its CRC."""
    with zipfile.ZipFile(path) as archive:
        return {
            name.removesuffix(".npy"): np.load(BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }


def _flush(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def check_apart(checkpoint: PathLike, results: PathLike) -> None:
    """Results replace their whole folder, and a checkpoint's holds nothing else."""
    one, other = (Path(os.path.realpath(as_path(path))) for path in (checkpoint, results))
    if one.is_relative_to(other) or other.is_relative_to(one):
        raise InputError(
            f"The checkpoint {checkpoint} and the output {results} overlap. Give each its own "
            "place."
        )
