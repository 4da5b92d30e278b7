"""Locks that the system lets go of when a process ends, however it ends."""

import sys
from typing import BinaryIO

_LOCKED_BYTE = 2**30
"""Windows lets nobody else read a locked byte, so it lies far past the end of the file."""


def lock(file: BinaryIO) -> bool | None:
    """Lock an unbuffered file until it closes. False if it is taken, None if its disk cannot."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_LOCKED_BYTE)
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                file.seek(0)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True
