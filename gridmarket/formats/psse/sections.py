"""The text of a PSS/E RAW file, split into sections and fields.

powerio reads a file that is cut short without complaint, and refuses the minus sign of a metered
end, so both are dealt with here.
"""

import re
from dataclasses import dataclass, field

from gridmarket.errors import InputError

_REVISIONS = ("32", "33", "34", "35")
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/'"]*))\s*(,?)""")
# As PSS/E writes a line, which a split reads far faster.
_PLAIN = re.compile(r"""(?: *+(?:'[^',]*+'|[^\s,/'"]*+) *+,)*+ *+(?:'[^',]*+'|[^\s,/'"]++) *+""")
_QUIT = re.compile(r"\s*[Qq]\s*(/.*)?")
_END_OF_SECTION = re.compile(r"\s*0\s*,?\s*(/.*)?")
_METERED_END = re.compile(r"^(\s*)-?(\d+[\s,]+)-?(?=\d)")
_SWITCHES = "SYSTEM SWITCHING DEVICE"
_SECTIONS = (
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", _SWITCHES, "TRANSFORMER", "AREA"),
    *("TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC"),
    *("MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE"),
    *("SWITCHED SHUNT", "GNE", "INDUCTION MACHINE", "SUBSTATION"),
)
_OTHER_NAMES = {
    "SHUNT": "FIXED SHUNT",
    "MACHINE": "GENERATOR",
    "GEN": "GENERATOR",
    "NONTRANSFORMER BRANCH": "BRANCH",
    "NON-TRANSFORMER BRANCH": "BRANCH",
    "SWITCHING DEVICE": _SWITCHES,
    "AREA INTERCHANGE": "AREA",
    "TWO-TERMINAL DC LINE": "TWO-TERMINAL DC",
    "VOLTAGE SOURCE CONVERTER": "VSC DC LINE",
    "FACTS CONTROL DEVICE": "FACTS DEVICE",
    "GNE DEVICE": "GNE",
}


@dataclass(frozen=True)
class RawText:
    """`sections` holds (line number, line) pairs.

    `overlong` gathers the lines that have more fields than their kind of record.
    """

    origin: str
    revision: int
    header: str
    sections: dict[str, list[tuple[int, str]]]
    overlong: set[int] = field(default_factory=set)


def fields(line: str) -> list[str]:
    """The values before any comment. Commas or blanks part them, and an omitted one is ""."""
    if _PLAIN.fullmatch(line):
        return [cell.strip(" '") for cell in line.split(",")]
    found, position = [], 0
    while (match := _FIELD.match(line, position)) and match[0].strip():
        found.append((match[1] or match[2] or match[3] or "").strip())
        position = match.end()
    return found


def split_raw(text: str, origin: str) -> RawText:
    """Check the header and the end, and tell the sections apart."""
    lines = text.split("\n")
    start = next((i for i, line in enumerate(lines) if _holds_data(line)), 0)
    revision = _revision(fields(lines[start]), f"{origin}, line {start + 1}")
    names = [name for name in _SECTIONS if name != _SWITCHES or revision >= 34]
    body = [i for i in range(start + 3, len(lines)) if _holds_data(lines[i])]
    if revision >= 34 and body and not re.match(r"\s*[1-9]", lines[body[0]]):
        names.insert(0, "SYSTEM-WIDE")
    sections: dict[str, list[tuple[int, str]]] = {}
    section, quit_early = names[0], False
    for i in body:
        if quit_early := bool(_QUIT.fullmatch(lines[i])):
            break
        if not _END_OF_SECTION.fullmatch(lines[i]):
            if section in ("BRANCH", _SWITCHES):
                lines[i] = _METERED_END.sub(r"\1\2", lines[i])
            found = sections.setdefault(section, [])
            if section == "INDUCTION MACHINE" and found and _goes_on(found[-1][1], lines[i]):
                found[-1] = found[-1][0], ",".join([*fields(found[-1][1]), *fields(lines[i])])
            else:
                found.append((i + 1, lines[i]))
        elif section != names[-1]:
            section = _stated_section(lines[i], names) or names[names.index(section) + 1]
    if not quit_early and names.index(section) <= names.index("TRANSFORMER"):
        raise InputError(f"{origin} ends within its {section.lower()} data. Was it cut short?")
    return RawText(origin, revision, re.sub(r"^\s*,", "0,", lines[start]), sections)


def _goes_on(machine: str, line: str) -> bool:
    """Some writers break an induction machine's record before PCODE and before XAMULT."""
    return len(fields(machine)) == 12 or len(fields(line)) == 1


def _holds_data(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("@!", "/"))


def _revision(header: list[str], place: str) -> int:
    change, _, revision, *_ = [*header, "", "", ""]
    revision = revision.removesuffix(".0")
    if revision not in _REVISIONS:
        raise InputError(
            f"{place}: the header gives the revision {revision or 'none':.20}, but only RAW files "
            f"of revisions {_REVISIONS[0]} to {_REVISIONS[-1]} can be read."
        )
    if change not in ("0", ""):
        raise InputError(f"{place}: IC is {change:.20}, so the file only changes another case.")
    return int(revision)


def _stated_section(line: str, names: list[str]) -> str | None:
    """The section that a comment announces. Some writers leave sections out, so it counts."""
    match = re.search(r"BEGIN (.{1,40}?) DATA", " ".join(line.upper().split()))
    name = _OTHER_NAMES.get(match[1], match[1]) if match else None
    return name if name in names else None
