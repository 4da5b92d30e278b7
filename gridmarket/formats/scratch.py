"""The hidden folders in which output is drafted, and clearing away those of runs that died.

A run locks the file `owner` in its folder, and then names its machine there. So if the file names
this machine and its lock is free, the run is dead.
"""

import os
import re
import shutil
import socket
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridmarket.formats.locks import lock

HIDDEN = ".gridmarket-"
DRAFT, OLD, ARRIVING = "new", "old", "arriving"
"""What is being written; what it replaces, moved aside; and the draft once all that has left."""
_OWNER = "owner"
_NAME = re.compile(re.escape(HIDDEN) + "[0-9a-f]{12}")
_ABANDONED_SECONDS = 7 * 24 * 3600
"""Where no lock can tell, a run that has written nothing for this long is taken for dead."""


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A private folder, with an empty DRAFT. If the work fails, the parents made for it go too."""
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    scratch = folder / f"{HIDDEN}{uuid.uuid4().hex[:12]}"
    try:
        scratch.mkdir(parents=True)
        with (scratch / _OWNER).open("wb", buffering=0) as owner:
            if lock(owner):
                owner.write(_machine())
            try:
                (scratch / DRAFT).mkdir()
                yield scratch
            finally:
                with suppress(OSError):
                    _empty(scratch)
    finally:
        _remove(scratch)
        for parent in made:
            with suppress(OSError):
                parent.rmdir()


def clear_leftovers(folder: Path) -> None:
    """Remove the scratch folders of dead runs. What cannot be removed is no reason to stop."""
    with suppress(OSError):
        for scratch in (folder / name for name in os.listdir(folder) if _NAME.fullmatch(name)):
            with suppress(OSError):
                if not scratch.is_symlink():
                    _clear_if_dead(scratch)


def _clear_if_dead(scratch: Path) -> None:
    path = scratch / _OWNER
    if path.is_file() and path.read_bytes() == _machine():
        with path.open("r+b", buffering=0) as owner:
            if not lock(owner):
                return
            _empty(scratch)
    else:
        written = max(entry.lstat().st_mtime for entry in (scratch, *scratch.rglob("*")))
        if time.time() - written < _ABANDONED_SECONDS:
            return
        _empty(scratch)
    _remove(scratch)


def _machine() -> bytes:
    """A shared disk may not pass locks between machines, nor between Windows and its Linux."""
    return f"{sys.platform} {socket.gethostname()}".encode(errors="replace")


def _empty(scratch: Path) -> None:
    """An exchange that was cut short is finished, or else undone, so that its folder is whole."""
    kept = scratch / (ARRIVING if (scratch / ARRIVING).exists() else OLD)
    if kept.is_dir() and not kept.is_symlink():
        for name in os.listdir(kept):
            if not os.path.lexists(scratch.parent / name):
                os.rename(kept / name, scratch.parent / name)
    # In this order, a kill in the middle leaves what the next run reads in the same way.
    for name in sorted(set(os.listdir(scratch)) - {_OWNER}, key=lambda name: name != OLD):
        (shutil.rmtree if (scratch / name).is_dir() else os.unlink)(scratch / name)


def _remove(scratch: Path) -> None:
    """The owner goes last, so that what could not be removed now is known to the next run."""
    with suppress(OSError):
        if set(os.listdir(scratch)) <= {_OWNER}:
            (scratch / _OWNER).unlink(missing_ok=True)
            scratch.rmdir()
