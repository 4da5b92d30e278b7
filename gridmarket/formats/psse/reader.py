"""PSS/E RAW files to a case, through powerio's element tables."""

import json
from collections import Counter
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import BASE_MVA, Case
from gridmarket.errors import InputError, import_extra, listing
from gridmarket.formats.foreign import case_from_frames, note
from gridmarket.formats.psse.sections import RawText, fields, split_raw
from gridmarket.formats.text import read_text

Record = dict[str, Any]

_NO_LIMIT_MW = 9999.0  # PSS/E's default for PT, and negated for PB
_CARRY_POWER = ("MULTI-TERMINAL DC", "FACTS DEVICE", "GNE", "INDUCTION MACHINE")
_ONE_LINE_RECORDS = {"BUS": "buses", "LOAD": "loads", "GENERATOR": "generators"}


def read_psse(path: Path) -> Case:
    """Read a RAW file of revision 32 to 35. It states no costs, so every offer has price 0."""
    notes: list[str] = []
    raw = split_raw(read_text(Path(path), notes), str(path))
    network = _Network(raw, str(path), notes)
    for section in _CARRY_POWER:
        lines = [number for number, _ in raw.sections.get(section, [])]
        notes += note(
            "power-left-out",
            f"The power of the {section} data is left out. It stands in lines",
            lines,
        )
    branches = network.branches()
    rows = {
        "buses": network.buses(),
        "branches": branches,
        "orders": network.orders(),
        "loads": network.loads(),
        "links": network.links(),
    }
    notes += note(
        "bus-out-of-service", "These are left out, because their bus is isolated", network.stranded
    )
    frames = {name: pd.DataFrame(records) for name, records in rows.items()}
    return case_from_frames(str(path), frames, notes=notes, name=Path(path).stem, has_costs=False)


class _Network:
    """powerio's tables, turned into rows of a case."""

    def __init__(self, raw: RawText, origin: str, notes: list[str]) -> None:
        self.raw, self.origin, self.notes = raw, origin, notes
        self.data = self._parse()
        self.live = {bus["id"] for bus in self.data["buses"] if bus["kind"] != "ISOLATED"}
        self.stranded: list[str] = []
        self.stars: list[tuple[Record, int]] = []

    def _parse(self) -> Record:
        powerio = import_extra("powerio", "psse")
        try:
            module = powerio.parse(self.raw.text.encode(), format="psse", name="case.raw")
            # Only the serialised tables hold names and circuit identifiers.
            data = json.loads(powerio.serialize(module).text)["value"]["data"]
        except powerio.PowerIOError as error:
            cause = str(error).split("read error: ")[-1]
            raise InputError(f"{self.origin}{self._line_of(cause)}: {cause}.") from error
        for finding in module.diagnostics:
            if "PSS/E VSC DC LINE section" not in finding.message:  # `links` reads it
                self.notes.append(f"{self.origin}: {finding.message.split(': preserved')[0]}.")
        for section, table in _ONE_LINE_RECORDS.items():
            count = len(self.raw.sections.get(section, []))
            if count != len(data[table]):
                cause = f"{len(data[table]):,} of its {count:,} {table} could be read"
                raise InputError(f"{self.origin}: {cause}. Check the lines that end each section.")
        if not data["buses"]:
            raise InputError(f"{self.origin} holds no buses.")
        return data

    def _line_of(self, cause: str) -> str:
        """powerio quotes a bad value but gives no line; name the lines that hold it."""
        value = cause.split('"')[1] if '"' in cause else None
        lines = [line for section in self.raw.sections.values() for line in section]
        found = listing([n for n, line in lines if value and value in fields(line)], most=3)
        return f", line {found}" if found else ""

    def _active(self, label: str, in_service: bool, *buses: int) -> bool:
        fed = self.live.issuperset(buses)
        if in_service and not fed:
            self.stranded.append(label)
        return in_service and fed

    def _number(self, section: str, position: int, field: int, default: float) -> float:
        """A field of a section that powerio does not read."""
        number, line = self.raw.sections[section][position]
        cell = "".join(fields(line)[field : field + 1])
        try:
            return float(cell) if cell else default
        except ValueError:
            raise InputError(f"{self.origin}, line {number}: {cell!r} is not a number.") from None

    def buses(self) -> list[Record]:
        """Call after `branches`, which finds the star points."""
        zone = "area" if len({bus["area"] for bus in self.data["buses"]}) > 1 else "zone"
        rows = {
            bus["id"]: {
                "bus": str(bus["id"]),
                "zone": str(bus[zone]),
                "name": bus.get("name", ""),
                "in_service": bus["id"] in self.live,
                "reference": bus["kind"] == "REF",
            }
            for bus in self.data["buses"]
        }
        stars = [rows[bus] | {"reference": False} | star for star, bus in self.stars]
        return [*rows.values(), *stars]

    def branches(self) -> list[Record]:
        rows = []
        for branch in self.data["branches"]:
            kind = "trafo" if branch["tap"] else "line"
            label = f"{kind}:{branch['from']}-{branch['to']}:{_identifier(branch)}"
            live = self._active(label, branch["in_service"], branch["from"], branch["to"])
            z_pu = complex(branch["r"], branch["x"]) * self._correction(label, branch)
            rows.append(self._branch(label, branch["from"], branch["to"], z_pu, branch, live))
        for switch in self.data["switches"]:
            label = f"switch:{switch['from']}-{switch['to']}:{_identifier(switch)}"
            live = self._active(label, switch["closed"], switch["from"], switch["to"])
            rating = {"rate_a": switch.get("thermal_rating")}
            rows.append(self._branch(label, switch["from"], switch["to"], 0j, rating, live))
        for transformer in self.data["transformers_3w"]:
            rows += self._star(transformer.get("value", transformer))
        return rows

    def _branch(
        self, label: str, start: object, end: object, z_pu: complex, source: Record, live: bool
    ) -> Record:
        z_pu *= BASE_MVA / self.data["base_mva"]
        return {
            "branch": label,
            "from_bus": str(start),
            "to_bus": str(end),
            "r_pu": z_pu.real,
            "x_pu": z_pu.imag,
            "tap": source.get("tap") or 1.0,
            "shift_deg": source.get("shift", 0.0),
            "limit_mw": source["rate_a"] or inf,
            "emergency_limit_mw": source.get("rate_b") or np.nan,
            "in_service": live,
        }

    def _correction(self, label: str, branch: Record) -> complex:
        """The factor from the transformer's impedance correction table, if it has one."""
        table = branch["extras"].get("impedance_correction")
        if not table:
            if branch["extras"].get("psse_tab"):
                self.notes += note(
                    "impedance-correction-missing",
                    "There is no impedance correction table for",
                    [label],
                )
            return 1.0
        points = sorted(table["points"], key=lambda point: point["value"])
        factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
        setting = branch["shift"] if table["variable"] == "angle" else branch["tap"]
        return complex(np.interp(setting, [point["value"] for point in points], factors))

    def _star(self, transformer: Record) -> list[Record]:
        """Three legs, each from its winding's bus to the star point."""
        windings, extras = transformer["windings"], transformer["extras"]
        buses = "-".join(str(winding["bus"]) for winding in windings)
        label = f"trafo3w:{buses}:{_identifier(transformer)}"
        if any("correction" in key or "tab" in key for key in extras):
            self.notes += note(
                "impedance-correction-unused", "Impedance correction is not applied to", [label]
            )
        z12, z23, z31 = (complex(z["r"], z["x"]) for z in transformer["z"])
        legs = [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]
        rounding = 1e-9 * max(abs(leg.imag) for leg in legs)
        legs = [leg if abs(leg.imag) > rounding else complex(leg.real) for leg in legs]
        # A leg with no reactance cannot shift, so the star point turns with it.
        turn_deg = next((w["shift"] for w, z in zip(windings, legs, strict=True) if not z.imag), 0)
        rows = []
        closed = extras.get("winding_in_service", [True] * 3)
        for n, (winding, z_pu, on) in enumerate(zip(windings, legs, closed, strict=True), 1):
            name, bus = f"{label}:{n}", winding["bus"]
            live = self._active(name, on and transformer["in_service"], bus)
            turned = winding | {"shift": winding["shift"] - turn_deg}
            rows.append(self._branch(name, bus, f"{label}:star", z_pu, turned, live))
        star = {"bus": f"{label}:star", "name": transformer.get("name", "")}
        star["in_service"] = any(row["in_service"] for row in rows)
        self.stars.append((star, windings[0]["bus"]))
        return rows

    def orders(self) -> list[Record]:
        rows = []
        for i, record in enumerate(self.raw.records("GENERATOR")):
            unit = self.data["generators"][i]
            label = f"gen:{unit['bus']}:{''.join(record[1:2]) or 1}"
            if self._active(label, unit["in_service"], unit["bus"]):
                omitted = len(record) < 18 or "" in record[16:18]
                most_mw = unit["pmax"] or (_NO_LIMIT_MW if omitted else 0.0)
                least_mw = unit["pmin"] or (-_NO_LIMIT_MW if omitted else 0.0)
                rows.append(
                    {"participant": label, "bus": str(unit["bus"]), "side": "sell", "price": 0.0}
                    | {"min_mw": least_mw, "quantity_mw": most_mw}
                )
        counts = Counter(row["participant"] for row in rows)
        if twice := listing(label for label, count in counts.items() if count > 1):
            raise InputError(f"{self.origin}: these generators stand twice: {twice}.")
        return rows

    def loads(self) -> list[Record]:
        """Loads and the conductance of shunts at 1 per unit, less distributed generation."""
        rows = []
        for kind, column in (("load", "p"), ("shunt", "g")):
            for item in self.data[f"{kind}s"]:
                label, demand_mw = f"{kind}:{item['bus']}:{_identifier(item)}", item[column]
                if demand_mw and self._active(label, item["in_service"], item["bus"]):
                    rows.append(
                        {"participant": label, "bus": str(item["bus"]), "demand_mw": demand_mw}
                    )
        return rows

    def links(self) -> list[Record]:
        """DC lines, held at their schedules: the file gives no range."""
        names = [record[0] for record in self.raw.records("TWO-TERMINAL DC")[::3]]
        lines = [
            (f"dcline:{name}", line["in_service"], line["from"], line["to"], line["pf"], line["pt"])
            for name, line in zip(names, self.data["hvdc"], strict=False)
        ]
        rows = [
            {"link": label, "from_bus": str(start), "to_bus": str(end)}
            | {"min_mw": sent_mw, "max_mw": sent_mw, "loss_mw": sent_mw - received_mw}
            for label, on, start, end, sent_mw, received_mw in [*lines, *self._vsc_lines()]
            if self._active(label, on, start, end)
        ]
        self.notes += note(
            "dc-line-held",
            "These DC lines are held at their scheduled power",
            [row["link"] for row in rows],
            "case.with_limit() lets the market use one.",
        )
        return rows

    def _vsc_lines(self) -> list[tuple[str, bool, int, int, float, float]]:
        """Lossless, at the DCSET of the converter that controls power; positive feeds its bus."""
        section, lines = "VSC DC LINE", []
        records = self.raw.records(section)
        if len(records) % 3:
            raise InputError(f"{self.origin}: each VSC DC line needs three lines of data.")
        for i in range(0, len(records), 3):
            start, end = (int(self._number(section, i + k, 0, 0)) for k in (1, 2))
            kinds = [self._number(section, i + k, 1, 0) for k in (1, 2)]
            on = bool(self._number(section, i, 1, 1)) and all(kinds)
            label = f"vsc:{''.join(records[i][:1])}"
            if on and sorted(kinds) != [1, 2]:
                raise InputError(f"{self.origin}: one converter of {label} must control power.")
            first = kinds[0] == 2
            mw = self._number(section, i + (1 if first else 2), 3, 0) * (-1 if first else 1)
            lines.append((label, on, start, end, mw, mw))
        return lines


def _identifier(element: Record) -> str:
    extras = element.get("extras", {})
    return str(extras.get("id", extras.get("psse_ckt", 1))).strip()
