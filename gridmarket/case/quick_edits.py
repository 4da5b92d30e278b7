"""Small changes written as text, such as `1-3=200`, which together make one project."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from math import inf, isnan, nan
from typing import Any

import numpy as np

from gridmarket.case.contents import Contents
from gridmarket.case.limits import limited
from gridmarket.case.names import line_between, line_names, participant_names, splits
from gridmarket.case.project import PARTIAL_TABLES, Project
from gridmarket.case.table import Place, Table
from gridmarket.errors import InputError, suggestion

FORMS = {
    "outage": "NAME",
    "limit": "NAME=MW",
    "add_load": "BUS=MW",
    "add_offer": "BUS=MW@PRICE",
    "add_line": "FROM-TO=MW@X_PU",
}


@dataclass(frozen=True)
class QuickEdits:
    """Each field holds texts in its form of `FORMS`."""

    outage: Sequence[str] = ()
    limit: Sequence[str] = ()
    add_load: Sequence[str] = ()
    add_offer: Sequence[str] = ()
    add_line: Sequence[str] = ()

    def project(self, case: Contents) -> Project:
        """The edits for this case. What they add gets a name that it does not have yet."""
        parts, buses = case.parts, case.table("buses")["bus"]
        taken = {*line_names(parts), *participant_names(parts), *limited(parts)}

        def fresh(stem: str) -> str:
            names = (stem if k == 1 else f"{stem}#{k}" for k in count(1))
            taken.add(name := next(name for name in names if name not in taken))
            return name

        def known(name: str) -> str:
            """FROM-TO means a line of the case, sooner than one that is added beside it."""
            return name if name in taken else (line_between(parts, name) or (name,))[0]

        rows: dict[str, list[dict[str, Any]]] = {
            "branches": [
                {
                    "place": place,
                    "branch": fresh(f"added_line:{ends}"),
                    "limit_mw": mw,
                    "x_pu": x_pu,
                }
                | _ends(place, ends, buses)
                for place, ends, (mw, x_pu) in self._read("add_line")
            ],
            "orders": [
                {"place": place, "participant": fresh(f"added_offer:{bus}"), "bus": bus}
                | {"side": "sell", "quantity_mw": mw, "price": price}
                for place, bus, (mw, price) in self._read("add_offer")
            ],
            "loads": [
                {"place": place, "bus": bus, "demand_mw": mw, "flat": True}
                for place, bus, (mw,) in self._read("add_load")
            ],
            "outages": [
                {"place": Place(f"--outage {name}"), "name": known(name.strip())}
                for name in self.outage
            ],
        }
        limits_mw = {known(name): mw for _, name, (mw,) in self._read("limit")}
        tables = {kind: _table(kind, own) for kind, own in rows.items() if own}
        return Project("the command line", tables, limits_mw=limits_mw)

    def _read(self, flag: str) -> Iterator[tuple[Place, str, list[float]]]:
        form = FORMS[flag]
        for text in getattr(self, flag):
            place = Place(f"--{flag.replace('_', '-')} {text}")
            name, _, words = text.rpartition("=")
            numbers = [_number(word) for word in words.split("@")]
            if not name.strip() or len(numbers) != 1 + form.count("@") or any(map(isnan, numbers)):
                raise InputError(f"{place}: write it as {form}, with plain numbers.")
            yield place, name.strip(), numbers


def _number(word: str) -> float:
    try:
        return inf if word.strip().lower() == "none" else float(word)
    except ValueError:
        return nan


def _ends(place: Place, text: str, buses: np.ndarray) -> dict[str, str]:
    ways = splits(text)
    found = [ends for ends in ways if all(bus in buses for bus in ends)]
    if len(found) == 1:
        return dict(zip(("from_bus", "to_bus"), found[0], strict=True))
    if len(found) > 1:
        raise InputError(f"{place}: this could join {' or '.join(map(' and '.join, found))}.")
    if not ways:
        raise InputError(f"{place}: write it as {FORMS['add_line']}.")
    best = max(ways, key=lambda ends: sum(bus in buses for bus in ends))
    bus = next(bus for bus in best if bus not in buses)
    raise InputError(f"{place}: there is no bus {bus!r}.{suggestion(bus, buses)}")


def _table(kind: str, rows: list[dict[str, Any]]) -> Table:
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    places = np.array(columns.pop("place"), dtype=object)
    return Table(PARTIAL_TABLES[kind], columns, kind, places)
