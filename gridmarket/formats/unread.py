"""Other tools' files that no reader takes. A refusal should say what they are."""

import os
import re

from gridmarket.errors import InputError
from gridmarket.formats.text import as_path, read_bytes

_HEAD_BYTES = 65_536
# What each is, its ending, how a line of it starts, and what to give instead.
_FORMATS = (
    (
        "a PowerWorld auxiliary file",
        ".aux",
        r"data[ \t]*\([ \t]*\w+[ \t]*,[ \t]*\[",
        "Export a case as PSS/E RAW or MATPOWER, and a list as CSV.",
    ),
    (
        "a PSS/E contingency file",
        ".con",
        r"(open|trip|disconnect)[ \t]+(branch|line)[ \t]+from[ \t]+bus[ \t]+[\d'\"]"
        r"|(single|double)[ \t]+(branch|line|unit|machine|tie)[ \t]+(in|from)[ \t]+(sub)?system",
        "List what fails in a table with the columns name and outage.",
    ),
    (
        "a PSS/E file of monitored elements",
        ".mon",
        r"monitor[ \t]+(all[ \t]+)?(branches|lines|ties)[ \t]+(in|from)[ \t]+(sub)?system",
        "List the branches in a table with the column branch.",
    ),
    (
        "a PSS/E subsystem file",
        ".sub",
        r"subsystem[ \t]+'[^',;\n]+'[ \t]*\r?$",
        "List the buses in a table with the columns bus and zone.",
    ),
    ("a PSS/E saved case", ".sav", None, "Export it as RAW."),
    ("a PSS/E RAWX file", ".rawx", None, "Export it as RAW."),
    ("a PowerWorld case", ".pwb", None, "Export it as PSS/E RAW or MATPOWER."),
    ("a PSLF case", ".epc", None, "Export it as PSS/E RAW."),
)


def refuse_unread_format(source: object) -> None:
    """For a file that could not be read: raise if its content or its ending tells why."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(path := as_path(source)):
        return
    head = read_bytes(path, _HEAD_BYTES).replace(b"\0", b"").decode("latin-1")
    for what, ending, line, advice in _FORMATS:
        if path.suffix.lower() == ending or (line and re.search(rf"(?im)^[ \t]*({line})", head)):
            raise InputError(f"{path} is {what}, which gridmarket does not read. {advice}")
