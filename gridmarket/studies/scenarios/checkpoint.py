"""A folder of finished scenarios, from which an interrupted run goes on.

`checkpoint.json` says which run it is. Each batch is a NumPy archive with no pickle in it.
"""

import hashlib
import json
import os
import uuid
import zipfile
from collections.abc import Mapping, Set
from dataclasses import asdict, replace
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from gridmarket import __version__
from gridmarket.case import TABLES, Case
from gridmarket.errors import Caution, InputError, coded, listing, recoded
from gridmarket.formats.atomic import PathLike, atomic_file, check_not_input, entries, writing
from gridmarket.formats.text import as_path
from gridmarket.horizon.options import Options
from gridmarket.market.plugin import Plugin
from gridmarket.studies.scenarios.worker import Record

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.json"
_DIFFERENCES = {
    "format_version": "in another format",
    "gridmarket": "by another version of gridmarket",
    "case": "for another case",
    "options": "with other options",
    "scenarios": "for other scenarios",
}


class Checkpoint:
    """Opens the folder, or makes it. `scenarios` is whatever tells the variations apart."""

    def __init__(self, path: PathLike, case: Case, options: dict[str, Any], scenarios: Any) -> None:
        self._folder = folder = as_path(path)
        tables = {name: {c: case.table(name)[c] for c in case.table(name)} for name in TABLES}
        wanted = {
            "format_version": FORMAT_VERSION,
            "gridmarket": __version__,
            "case": _digest([asdict(replace(case.settings, name="case")), tables]),
            "options": _digest(vars(Options.of(**options))),
            "scenarios": _digest(scenarios),
        }
        check_not_input(folder, case.sources)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. A checkpoint is a folder.")
        with writing(folder):
            names = entries(folder)
        if _MANIFEST in names:
            self._require(wanted)
        elif names:
            raise InputError(f"{folder} holds {listing(names)}, and is no checkpoint.")
        else:
            with atomic_file(folder / _MANIFEST) as scratch:
                scratch.write_text(json.dumps(wanted, indent=2), encoding="utf-8")

    def _require(self, wanted: dict[str, Any]) -> None:
        path = self._folder / _MANIFEST
        try:
            found = dict(json.loads(path.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged. Choose another folder.") from error
        for key, difference in _DIFFERENCES.items():
            if found.get(key) != wanted[key]:
                raise InputError(
                    f"The checkpoint {self._folder} was made {difference}. Choose another folder, "
                    "or delete this one to start again."
                )

    def read(self, notes: list[str]) -> list[Record]:
        records = []
        for path in sorted(self._folder.glob("batch-*.npz")):
            try:
                records += _read_batch(path)
            except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
                notes.append(
                    Caution(
                        "checkpoint-damaged",
                        f"{path} is damaged, so its scenarios are cleared again.",
                    )
                )
        return _settled(records)

    def add(self, records: list[Record]) -> None:
        if not (records := _settled(records)):
            return
        facts = [
            {k: v for k, v in vars(record).items() if k != "prices"} | coded(record.warnings)
            for record in records
        ]
        text = np.frombuffer(json.dumps(facts).encode(), dtype=np.uint8)
        path = self._folder / f"batch-{records[0].position + 1:07}-{uuid.uuid4().hex[:8]}.npz"
        with atomic_file(path) as scratch, scratch.open("wb") as file:
            np.savez(file, facts=text, prices=np.array([record.prices for record in records]))
            file.flush()
            os.fsync(file.fileno())


def _settled(records: list[Record]) -> list[Record]:
    """A failure may come of an interrupt or a lack of memory, so it is always tried again."""
    return [record for record in records if record.status != "failed"]


def _read_batch(path: Path) -> list[Record]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        pairs = zip(json.loads(archive["facts"].tobytes()), archive["prices"], strict=True)
        return [_record(facts, prices) for facts, prices in pairs]


def _record(facts: dict[str, Any], prices: np.ndarray) -> Record:
    facts["warnings"] = recoded(facts)
    facts.pop("warning_codes", None)
    return Record(**facts, prices=prices)


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(_plain(value, ())).encode()).hexdigest()


def _plain(value: Any, within: tuple[int, ...]) -> Any:
    """The content of a value, in a form whose text is the same in every process."""

    def each(*parts: Any) -> list[Any]:
        return [_plain(part, (*within, id(value))) for part in parts]

    if id(value) in within or isinstance(value, ModuleType | type):
        return getattr(value, "__name__", "itself")
    if isinstance(value, pd.DataFrame | pd.Series):
        return each(value.index.to_numpy(), dict(pd.DataFrame(value).to_dict("list")))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return each(*value.items())
    if isinstance(value, Set):
        return sorted(each(*value), key=repr)
    if isinstance(value, list | tuple):
        return each(*value)
    if isinstance(value, CodeType):
        return each(value.co_code, value.co_consts, value.co_names)
    if isinstance(value, FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        # A script's plug-in often takes its figures from the script's own variables.
        script = value.__globals__ if value.__module__ == "__main__" else {}
        named = [script[name] for name in value.__code__.co_names if name in script]
        return each(value.__code__, value.__defaults__, held, named)
    if isinstance(value, Plugin):
        own = [kind for kind in type(value).__mro__ if kind not in Plugin.__mro__]
        members = [{k: v for k, v in vars(kind).items() if k[:2] != "__"} for kind in own]
        return each(own, members, vars(value))
    if getattr(value, "__dict__", None):
        return each(type(value), vars(value))
    return repr(value).partition(" at 0x")[0] if " object at 0x" in repr(value) else repr(value)
