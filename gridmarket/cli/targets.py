"""Refuses a place for output before the work, and not after it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gridmarket.errors import InputError
from gridmarket.formats.atomic import PathLike, already_exists, check_not_input, entries, writing
from gridmarket.formats.results.output import check_target
from gridmarket.formats.text import as_path

_RESULTS = ("out", "stream")
_NOT_FOLDERS = (".csv", ".json", ".html", ".parquet", ".xls", ".txt", ".png", ".svg", ".pdf")


def check_targets(
    targets: Mapping[str, Any], kind: str, overwrite: bool, inputs: Sequence[PathLike]
) -> None:
    """`targets` maps the name of a flag to its path."""
    places = {flag: Path(os.path.realpath(as_path(path))) for flag, path in targets.items()}
    for flag, path in targets.items():
        for other, place in places.items():
            shared = "figures" in (flag, other) and {flag, other} & set(_RESULTS)
            if other != flag and place == places[flag] and not shared:
                raise InputError(f"--{flag} and --{other} both name {path}. Give each its own.")
        with writing(path):
            _check(flag, as_path(path), kind, overwrite, inputs)


def _check(flag: str, path: Path, kind: str, overwrite: bool, inputs: Sequence[PathLike]) -> None:
    suffix = path.suffix.lower()
    if flag != "figures":
        check_not_input(path, inputs)
    home = next(place for place in path.absolute().parents if place.exists()) if path.name else path
    if not home.is_dir():
        raise InputError(f"{path}: cannot be written: {home} is a file.")
    if not os.access(path if path.is_dir() else home, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied.")
    if flag in (*_RESULTS, "figures"):
        if not path.is_dir() and (suffix in _NOT_FOLDERS or (suffix == ".xlsx" and flag != "out")):
            wanted = "a folder or an .xlsx file" if flag == "out" else "a folder"
            raise InputError(f"--{flag} takes {wanted}, not {path}.")
        if flag in _RESULTS:
            check_target(path, kind=kind, overwrite=overwrite, inputs=inputs)
        elif path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Name a folder for the figures.")
        elif not overwrite and any(name.endswith((".png", ".svg")) for name in entries(path)):
            raise InputError(
                f"{path} holds images already. Choose another folder, or pass --overwrite to "
                "replace those of the same name."
            )
        return
    if flag == "report" and suffix not in (".html", ".htm"):
        raise InputError(f"--report takes a file that ends in .html, not {path}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise already_exists(path)
