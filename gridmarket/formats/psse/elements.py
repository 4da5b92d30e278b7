"""The AC elements of a RAW file, as powerio reads them."""

import json
import re
from collections import defaultdict
from itertools import pairwise
from typing import Any

from gridmarket.errors import InputError, import_extra, listing
from gridmarket.formats.foreign import note
from gridmarket.formats.psse.records import RawRecord, Section
from gridmarket.formats.psse.sections import RawText, fields

Element = dict[str, Any]

_ONE_LINE_RECORDS = {"BUS": "buses", "LOAD": "loads", "GENERATOR": "generators"}
# powerio has one code for every dangling reference, and those of controls have no bearing.
_OF_VOLTAGE_CONTROL = re.compile("at regulated bus|(IREG|CONT) references")
# powerio sees these alone, so it has nothing to say of solver settings or switched shunts.
_AC_SECTIONS = (
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE"),
    *("TRANSFORMER", "IMPEDANCE CORRECTION"),
)


def read_elements(raw: RawText, notes: list[str]) -> Element:
    """powerio's tables. Its warnings are added to `notes`, one for each kind."""
    powerio = import_extra("powerio", "psse")
    try:
        module = powerio.parse(_ac_text(raw).encode(), format="psse", name="case.raw")
        # Only the serialised tables hold names and circuit identifiers.
        data: Element = json.loads(powerio.serialize(module).text)["value"]["data"]
    except powerio.PowerIOError as error:
        cause = str(error).split("read error: ")[-1]
        raise InputError(f"{raw.origin}{_line_of(raw, cause)}: {cause}.") from error
    findings = defaultdict(list)
    for finding in module.diagnostics:
        # A remark only says where powerio keeps a field.
        if finding.severity != "remark" and not _OF_VOLTAGE_CONTROL.search(finding.message):
            findings[finding.code].append(finding.message)
    for messages in findings.values():
        notes += note("library-warning", f"{raw.origin}: powerio reports", [listing(messages, 3)])
    for section, table in _ONE_LINE_RECORDS.items():
        count = len(raw.sections.get(section, []))
        if count != len(data[table]):
            cause = f"{len(data[table]):,} of its {count:,} {table} could be read"
            raise InputError(f"{raw.origin}: {cause}. Check the lines that end each section.")
    if not data["buses"]:
        raise InputError(f"{raw.origin} holds no buses.")
    return data


def _ac_text(raw: RawText) -> str:
    """The AC sections, in the form that powerio needs.

    It tells sections apart by comments that the format does not require, and shifts every field
    of a line that omits its first.
    """
    lines = {number: line for name in _AC_SECTIONS for number, line in raw.sections.get(name, [])}
    base_kv = {}
    for name in _AC_SECTIONS[:-2]:
        for record in Section(raw, name):
            if not record.values["I"]:
                raise record.error("the bus number is missing")
            if name == "BUS":
                base_kv[record.values["I"]] = record.values["BASKV"]
    numbers = iter(number for number, _ in raw.sections.get("TRANSFORMER", []))
    for head in _transformer_heads(raw):
        buses = [head.values[end] for end in "IJK"[: 3 if head["K"] else 2]]
        ratios = [base_kv.get(bus, "") if head["CW"] == 2 else "1" for bus in buses]
        for default, number in zip(["", "0", *ratios], numbers, strict=False):
            if lines[number].lstrip().startswith(","):
                if not default:
                    raise InputError(f"{raw.origin}, line {number}: the first field is missing.")
                lines[number] = default + lines[number].lstrip()
    names = [name for name in _AC_SECTIONS if name in raw.sections]
    text = [raw.header, "", ""]
    if raw.revision >= 34:
        text.append("0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA")
    for name, following in pairwise(dict.fromkeys(["BUS", *names, "ZONE"])):
        text += [lines[number] for number, _ in raw.sections.get(name, [])]
        text.append(f"0 / END OF {name} DATA, BEGIN {following} DATA")
    return "\n".join([*text, "0 / END OF ZONE DATA", "Q", ""])


def _transformer_heads(raw: RawText) -> list[RawRecord]:
    """The first line of each transformer."""
    section, heads = Section(raw, "TRANSFORMER"), []
    for head in section:
        heads.append(head)
        for kind in ("impedances", *["winding"] * (3 if head["K"] else 2)):
            section.next(kind)
    return heads


def _line_of(raw: RawText, cause: str) -> str:
    """powerio quotes a bad value but gives no line; name the lines that hold it."""
    value = cause.split('"')[1] if '"' in cause else None
    lines = [line for name in _AC_SECTIONS for line in raw.sections.get(name, [])]
    found = listing([n for n, line in lines if value and value in fields(line)], most=3)
    return f", line {found}" if found else ""
