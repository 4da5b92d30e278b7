"""Refuses a place for output before the work, and not after it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gridmarket.errors import InputError
from gridmarket.formats.atomic import (
    PathLike,
    check_file_target,
    check_not_input,
    check_replaceable,
    entries,
    make_ready,
    writing,
)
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
    if flag not in (*_RESULTS, "figures"):
        if flag == "report" and suffix not in (".html", ".htm"):
            check_not_input(path, inputs)
            raise InputError(f"--report takes a file that ends in .html, not {path}.")
        check_file_target(path, overwrite=overwrite, inputs=inputs)
        return
    make_ready(path, inputs if flag in _RESULTS else ())
    if not path.is_dir() and (suffix in _NOT_FOLDERS or (suffix == ".xlsx" and flag != "out")):
        wanted = "a folder or an .xlsx file" if flag == "out" else "a folder"
        raise InputError(f"--{flag} takes {wanted}, not {path}.")
    if flag in _RESULTS:
        check_target(path, kind=kind, overwrite=overwrite, inputs=inputs)
    elif path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder for the figures.")
    elif images := [path / name for name in entries(path) if name.endswith((".png", ".svg"))]:
        if not overwrite:
            raise InputError(
                f"{path} holds images already. Choose another folder, or pass --overwrite to "
                "replace those of the same name."
            )
        check_replaceable(images)
