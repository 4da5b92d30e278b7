"""What the readers of other tools' formats share."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from gridmarket.case import TABLES, Case, Table
from gridmarket.errors import Caution, listing


def case_from_frames(origin: str, frames: Mapping[str, pd.DataFrame], **settings: Any) -> Case:
    """A case whose errors name the source's own elements, as its row numbers would mean nothing."""
    tables: dict[str, Any] = {}
    for name, frame in frames.items():
        if len(frame):
            key = "participant" if "participant" in frame else TABLES[name].names[0]
            tables[name] = Table(TABLES[name], frame, f"{origin}, {name}", frame[key].to_numpy())
    return Case(**tables, **settings)


def note(code: str, cause: str, names: Iterable[object], advice: str = "") -> list[str]:
    """One warning that names these elements, or none if there are none."""
    listed = listing(names)
    return [Caution(code, f"{cause}: {listed}. {advice}".rstrip())] if listed else []
