"""PyPSA networks."""

import re
from collections.abc import Sequence
from pathlib import Path

from gridmarket.formats.text import read_text

_OWN_WORDS = re.compile(r"(?i)\b(p_nom|marginal_cost|bus0)\b")


def is_pypsa_folder(files: Sequence[Path]) -> bool:
    """Whether PyPSA exported these files, or someone wrote them with its columns."""
    named = {file.name.lower(): file for file in files}
    if {"network.csv", "snapshots.csv"} & named.keys():
        return True
    tables = named.keys() & {"generators.csv", "lines.csv", "storage_units.csv"}
    return "case.toml" not in named and any(
        _OWN_WORDS.search(read_text(named[table]), 0, 10_000) for table in sorted(tables)
    )
