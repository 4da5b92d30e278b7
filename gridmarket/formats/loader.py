"""Any source to a case."""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from gridmarket.case import TABLES, Case
from gridmarket.errors import warn
from gridmarket.formats.bundled import bundled_cases


def load(source: Any, **options: Any) -> Case:
    """Read a case."""
    case = as_case(source)
    case = case.replace(**options) if options else case
    warn(case.warnings)
    return case


def as_case(source: Any) -> Case:
    """`load` with no options and no warnings raised."""
    if isinstance(source, Case):
        return source
    path = Path(source) if Path(source).exists() else bundled_cases()[str(source)]
    if path.is_file():
        from gridmarket.formats.matpower import read_matpower

        return read_matpower(path)
    toml = path / "case.toml"
    parts = tomllib.loads(toml.read_text()) if toml.exists() else {"name": path.name}
    parts.pop("format_version", None)
    for name, spec in TABLES.items():
        if (file := path / f"{name}.csv").exists():
            texts = {c.name: str for c in spec.columns if c.kind == "text"}
            parts[name] = pd.read_csv(file, dtype=texts, keep_default_na=False, na_values=[""])
    return Case(**parts)
