"""What the readers of other tools' formats share."""

import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from sys import maxsize
from typing import Any

import pandas as pd

from gridmarket.case import TABLES, Case, Table
from gridmarket.errors import Caution, listing

Version = tuple[int, ...]

_MOST_RELAYED = 3
_MOST_CHARACTERS = 300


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


def as_version(text: object) -> Version:
    """The major and minor number. A patch adds no attribute."""
    return tuple(int(number) for number in re.findall(r"\d{1,9}", str(text))[:2])


@contextmanager
def relayed(library: str, notes: list[str]) -> Iterator[None]:
    """Gather what a library warns of or logs meanwhile into one note.

    A notice that its interface will change is about code, not the case: each is raised again, once.
    """
    logger, log = logging.getLogger(library.lower()), BufferingHandler(maxsize)
    log.setLevel(logging.WARNING)
    logger.addHandler(log)
    propagated, logger.propagate = logger.propagate, False
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    finally:
        logger.removeHandler(log)
        logger.propagate = propagated
    texts = [record.getMessage() for record in log.buffer]
    for text, warning in {str(warning.message): warning for warning in caught}.items():
        if issubclass(warning.category, DeprecationWarning | FutureWarning | ResourceWarning):
            warnings.warn_explicit(text, warning.category, warning.filename, warning.lineno)
        else:
            texts.append(text)
    short = dict.fromkeys(repr(" ".join(text.split())[:_MOST_CHARACTERS]) for text in texts)
    if short:
        notes.append(
            Caution("library-warning", f"{library} says: {listing(short, _MOST_RELAYED)}.")
        )
