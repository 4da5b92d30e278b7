"""Finds other people's data, for the benchmarks and the tests. None of it is in the project."""

import os
from pathlib import Path

SETTING = "GRIDMARKET_DATA"


def find_all(pattern: str) -> list[Path]:
    """The data sets of this name in the setting's folder, or else one folder further down."""
    if not (value := os.environ.get(SETTING)):
        return []
    root = Path(value).expanduser().absolute()
    if not root.is_dir():
        raise NotADirectoryError(f"{SETTING} is {value}, which is not a folder.")
    return sorted(root.glob(pattern)) or sorted(root.glob(f"*/{pattern}"))


def find(name: str) -> Path | None:
    found = find_all(name)
    if len(found) > 1:
        raise ValueError(f"{SETTING} holds {name} twice: {found[0]} and {found[1]}.")
    return found[0] if found else None


def needs(name: str) -> str:
    """The reason to give for skipping."""
    return f"needs {name} in the folder that {SETTING} names (see docs/validation.md)"
