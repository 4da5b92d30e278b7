"""A folder of finished work, from which an interrupted run goes on.

`checkpoint.json` says which run it is. Each piece of work is a NumPy archive with no pickle in it.
"""

import json
import os
import zipfile
from collections.abc import Callable, Mapping
from copy import copy
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gridmarket import __version__
from gridmarket.case import Case
from gridmarket.errors import Caution, InputError, listing
from gridmarket.formats.atomic import PathLike, atomic_file, check_not_input, entries, writing
from gridmarket.formats.text import as_path
from gridmarket.horizon.fingerprint import case_digest, digest, options_digest
from gridmarket.horizon.options import Options

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.json"
_DIFFERENCES = {
    "format_version": "in another format",
    "gridmarket": "by another version of gridmarket",
    "command": "by another command",
    "case": "for another case",
    "options": "with other options",
    "scenarios": "for other scenarios",
}

Found = TypeVar("Found")


class Checkpoint:
    """Refuses a folder that holds anything but this run. Nothing is written before `begin`.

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

    def _require_same_run(self) -> None:
        path = self._folder / _MANIFEST
        try:
            found = dict(json.loads(path.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged. Choose another folder.") from error
        for key, difference in _DIFFERENCES.items():
            if found.get(key) != self._manifest.get(key):
                raise InputError(
                    f"The checkpoint {self._folder} was made {difference}. Choose another folder, "
                    "or delete this one to start again."
                )

    def begin(self) -> None:
        if not (self._folder / _MANIFEST).exists():
            with atomic_file(self._folder / _MANIFEST) as scratch:
                scratch.write_text(json.dumps(self._manifest, indent=2), encoding="utf-8")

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
        return (self._folder / f"{self._prefix}{name}.npz").exists()

    def read(
        self, name: str, build: Callable[[Any, Mapping[str, np.ndarray]], Found], notes: list[str]
    ) -> Found | None:
        """What `build` makes of a piece's facts and arrays, or None if it is damaged."""
        path = self._folder / f"{self._prefix}{name}.npz"
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                return build(json.loads(archive["facts"].tobytes()), archive)
        except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
            text = f"{path} is damaged, so what it held is cleared again."
            notes.append(Caution("checkpoint-damaged", text))
            return None

    def write(self, name: str, facts: Any, arrays: Mapping[str, Any]) -> None:
        text = np.frombuffer(json.dumps(facts).encode(), dtype=np.uint8)
        path = self._folder / f"{self._prefix}{name}.npz"
        with atomic_file(path, overwrite=True) as scratch, scratch.open("wb") as file:
            np.savez(file, facts=text, **arrays)
            file.flush()
            os.fsync(file.fileno())

    def drop(self, name: str) -> None:
        with writing(self._folder):
            (self._folder / f"{self._prefix}{name}.npz").unlink(missing_ok=True)


def check_apart(checkpoint: PathLike, results: PathLike) -> None:
    """Results replace their whole folder, and a checkpoint's holds nothing else."""
    one, other = (Path(os.path.realpath(as_path(path))) for path in (checkpoint, results))
    if one.is_relative_to(other) or other.is_relative_to(one):
        raise InputError(
            f"The checkpoint {checkpoint} and the output {results} overlap. Give each its own "
            "place."
        )
