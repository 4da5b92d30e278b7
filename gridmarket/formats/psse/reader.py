"""PSS/E RAW files to a case, through powerio's element tables."""

from collections import Counter, defaultdict
from math import ceil, inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.case import BASE_MVA, Case
from gridmarket.case.table import without_hairs
from gridmarket.errors import InputError
from gridmarket.formats.foreign import case_from_frames, note
from gridmarket.formats.psse import dc_lines
from gridmarket.formats.psse.dc_lines import Transfer
from gridmarket.formats.psse.elements import Element, read_elements
from gridmarket.formats.psse.records import RawRecord, Section
from gridmarket.formats.psse.sections import RawText, fields, split_raw
from gridmarket.formats.text import read_text

Row = dict[str, Any]

_TIE_PU = 1e-4  # PSS/E's default threshold for a line of zero impedance
_CONTROLS_MW = ("active_flow", "asymmetric_active_flow")
_PLAUSIBLE_LOSS = 0.1
_FACTS_BYPASSED, _FACTS_IMPEDANCE, _FACTS_POWER = 2, 3, (1, 5, 6)
# Each warning's cause and advice, around the names of the elements.
_NOTES = {
    "bus-out-of-service": ("These are left out, because their bus is isolated", ""),
    "self-loop": ("These start and end at one bus, so they are out of service", ""),
    "repeated-name": ("These repeat the name of an element above, so they are numbered", ""),
    "negative-generator": ("These generators can only absorb power, so they are demand", ""),
    "negative-output": (
        "These generators have a negative PG, which is not held, since they can also produce",
        "If one stands for demand, state it as a load.",
    ),
    "dc-line-held": (
        "These DC lines and FACTS devices are held at their scheduled power",
        "case.with_limit() lets the market use one.",
    ),
    "implausible-loss": (
        "These DC lines have implausible losses",
        "Check that RDC is in ohms, and the voltage in kV.",
    ),
    "dc-loss-left-out": ("The losses of these DC lines are left out", ""),
    "dc-line-overloaded": ("These DC lines are scheduled above their SMAX or IMAX", ""),
    "machine-loss-left-out": ("These induction machines draw their shaft power, with no loss", ""),
    "phase-shift-held": ("These control their MW in PSS/E, but keep their stored angle", ""),
    "impedance-correction-unused": ("Impedance correction with ZCOD 1 is not applied to", ""),
    "substation-left-out": (
        "The bus data gives the topology, and no switch inside a substation splits a bus. The "
        "substation data starts in line",
        "",
    ),
    "unknown-field": (
        "These lines have more fields than their record, and the rest is not read",
        "Check the revision in the header.",
    ),
}


def read_psse(path: Path) -> Case:
    """Read a RAW file of revision 32 to 35. It states no costs, so every offer has price 0."""
    notes: list[str] = []
    raw = split_raw(read_text(Path(path), notes), str(path))
    _refuse_user_devices(raw)
    network = _Network(raw, read_elements(raw, notes))
    branches = network.branches()
    orders, absorbed = network.generators()
    rows = {
        "buses": network.buses(),
        "branches": branches,
        "orders": orders,
        "loads": network.loads() + absorbed,
        "links": network.links(),
    }
    network.told["substation-left-out"] += [n for n, _ in raw.sections.get("SUBSTATION", [])[:1]]
    network.told["unknown-field"] += sorted(raw.overlong)
    for code, (cause, advice) in _NOTES.items():
        notes += note(code, cause, network.told[code], advice)
    frames = {name: pd.DataFrame(records) for name, records in rows.items()}
    return case_from_frames(str(path), frames, notes=notes, name=Path(path).stem, has_costs=False)


def _refuse_user_devices(raw: RawText) -> None:
    """What a GNE device does lies in a model outside the file."""
    lines = iter(raw.sections.get("GNE", []))
    for number, line in lines:
        name, *rest = fields(line) or [""]
        status, counts = fields(next(lines, (0, "1"))[1])[:1], rest[-3:]
        if status != ["0"] or not all(count.isdecimal() for count in counts):
            raise InputError(
                f"{raw.origin}, line {number}: the GNE device {name} has a model that the file "
                "does not hold. Set its STATUS to 0, and state its power as a load."
            )
        for _ in zip(range(sum(ceil(int(count) / 10) for count in counts)), lines, strict=False):
            pass  # Its reals, integers and words stand ten to a line.


class _Network:
    """The file's elements, turned into rows of a case. `told` gathers the names to warn of."""

    def __init__(self, raw: RawText, data: Element) -> None:
        self.raw, self.data = raw, data
        self.base_kv = {bus["id"]: bus["base_kv"] for bus in data["buses"]}
        self.live = {bus["id"] for bus in data["buses"] if bus["kind"] != "ISOLATED"}
        self.told: dict[str, list[object]] = defaultdict(list)
        self.stars: list[tuple[Row, int]] = []
        self.line_shunts: list[Row] = []
        self._uses: Counter[str] = Counter()

    def _unique(self, label: str) -> str:
        """The label, with #2 or the like if an element above has it."""
        self._uses[label] += 1
        if self._uses[label] > 1:
            label = self._unique(f"{label}#{self._uses[label]}")
            self.told["repeated-name"].append(label)
        return label

    def _active(self, label: str, in_service: bool, *buses: int) -> bool:
        fed, apart = self.live.issuperset(buses), len(set(buses)) == len(buses)
        if in_service and not (fed and apart):
            self.told["self-loop" if fed else "bus-out-of-service"].append(label)
        return in_service and fed and apart

    def _bus(self, record: RawRecord, number: float) -> int:
        if number not in self.base_kv:
            raise record.error(f"the file has no bus {number:g}")
        return int(number)

    def buses(self) -> list[Row]:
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

    def branches(self) -> list[Row]:
        rows = []
        for branch in self.data["branches"]:
            kind, ends = "trafo" if branch["tap"] else "line", (branch["from"], branch["to"])
            label = self._unique(f"{kind}:{ends[0]}-{ends[1]}:{_identifier(branch)}")
            live = self._active(label, branch["in_service"], *ends)
            table = branch["extras"].get("impedance_correction")
            z_pu = complex(branch["r"], branch["x"]) * _correction(table, branch)
            rows.append(self._branch(label, *ends, z_pu, branch, live))
            for end, g in zip(ends, ("g_fr", "g_to"), strict=True):
                mw = (branch["charging"] or {}).get(g, 0) * self.data["base_mva"]
                if live and mw and kind == "line":
                    self.line_shunts.append(_load(f"shunt:{label}:{end}", end, mw))
        for switch in self.data["switches"]:
            ends = switch["from"], switch["to"]
            label = self._unique(f"switch:{ends[0]}-{ends[1]}:{_identifier(switch)}")
            live = self._active(label, switch["closed"], *ends)
            extras = switch["extras"]
            x_pu = extras.get("psse_xpu", 0)
            rating = {"rate_a": switch.get("thermal_rating"), "rate_b": extras.get("psse_rate2")}
            rows.append(self._branch(label, *ends, 1j * x_pu * (abs(x_pu) > _TIE_PU), rating, live))
        for transformer in self.data["transformers_3w"]:
            rows += self._star(transformer.get("value", transformer))
        for device in self._series_facts(_FACTS_BYPASSED, _FACTS_IMPEDANCE):
            ends = self._bus(device, device["I"]), self._bus(device, device["J"])
            label = self._unique(f"facts:{device.values['NAME']}")
            z_pu = complex(device["SET1"], device["SET2"]) * (device["MODE"] == _FACTS_IMPEDANCE)
            live = self._active(label, True, *ends)
            rows.append(self._branch(label, *ends, z_pu, {"rate_a": 0}, live))
        return rows

    def _series_facts(self, *modes: int) -> list[RawRecord]:
        """The FACTS devices in these modes. One with no second bus gives only reactive power."""
        devices = [d for d in Section(self.raw, "FACTS DEVICE") if d["J"] and d["MODE"]]
        for device in devices:
            if device["MODE"] not in (_FACTS_BYPASSED, _FACTS_IMPEDANCE, *_FACTS_POWER):
                raise device.error(
                    f"the FACTS device {device.values['NAME']} has MODE {device['MODE']:g}, which "
                    "a DC flow cannot represent. Give it MODE 1, and its flow as PDES"
                )
        return [device for device in devices if device["MODE"] in modes]

    def _branch(
        self, label: str, start: object, end: object, z_pu: complex, source: Element, live: bool
    ) -> Row:
        control = source.get("control") or {}
        if live and control.get("enabled") and control["mode"] in _CONTROLS_MW:
            self.told["phase-shift-held"].append(label)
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

    def _star(self, transformer: Element) -> list[Row]:
        """Three legs, each from its winding's bus to the star point."""
        windings, extras = transformer["windings"], transformer["extras"]
        buses = "-".join(str(winding["bus"]) for winding in windings)
        label = self._unique(f"trafo3w:{buses}:{_identifier(transformer)}")
        z12, z23, z31 = (complex(z["r"], z["x"]) for z in transformer["z"])
        legs = [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]
        if (tables := extras.get("impedance_correction")) and extras.get("psse_zcod"):
            self.told["impedance-correction-unused"].append(label)
        elif tables:
            legs = [z * _correction(t, w) for z, t, w in zip(legs, tables, windings, strict=True)]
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

    def generators(self) -> tuple[list[Row], list[Row]]:
        """The orders, and the fixed demand that is stated as generators."""
        orders, loads = [], []
        records = Section(self.raw, "GENERATOR")
        for record, unit in zip(records, self.data["generators"], strict=True):
            label = f"gen:{unit['bus']}:{record.values['ID']}"
            if not self._active(label, unit["in_service"], unit["bus"]):
                continue
            label = self._unique(label)
            # powerio reads an omitted limit as 0.
            low, high = without_hairs([record["PB"], record["PT"]]).tolist()
            if low == high == 0 and unit["pg"] < 0:
                low = high = unit["pg"]
            order = {"participant": label, "bus": str(unit["bus"]), "price": 0.0}
            if low < 0 and low <= high <= 0:
                self.told["negative-generator"].append(label)
                if low == high:
                    loads.append(_load(label, unit["bus"], -low))
                else:
                    orders.append(order | {"side": "buy", "min_mw": abs(high), "quantity_mw": -low})
            else:
                self.told["negative-output"] += [label] * (unit["pg"] < 0)
                orders.append(order | {"side": "sell", "min_mw": low, "quantity_mw": high})
        return orders, loads

    def loads(self) -> list[Row]:
        """Loads and conductances at 1 per unit, less distributed generation; after `branches`."""
        rows = []
        for kind, column in (("load", "p"), ("shunt", "g")):
            for item in self.data[f"{kind}s"]:
                label, demand_mw = f"{kind}:{item['bus']}:{_identifier(item)}", item[column]
                if demand_mw and self._active(label, item["in_service"], item["bus"]):
                    rows.append(_load(label, item["bus"], demand_mw))
        for machine in Section(self.raw, "INDUCTION MACHINE"):
            bus = self._bus(machine, machine["I"])
            label = f"machine:{bus}:{machine.values['ID']}"
            if self._active(label, bool(machine["STAT"]), bus) and machine["PSET"]:
                self.told["machine-loss-left-out"] += [label] * (machine["PCODE"] == 1)
                rows.append(_load(label, bus, machine["PSET"]))
        return rows + self.line_shunts

    def links(self) -> list[Row]:
        """DC lines and series FACTS devices, held at their schedules: the file gives no range."""
        transfers = [
            *dc_lines.two_terminal_lines(self.raw),
            *dc_lines.vsc_lines(self.raw, self.base_kv),
            *dc_lines.multi_terminal_lines(self.raw),
            *(
                Transfer(f"facts:{d.values['NAME']}", d, d["I"], d["J"], d["PDES"], d["PDES"])
                for d in self._series_facts(*_FACTS_POWER)
            ),
        ]
        rows = []
        for line in transfers:
            start, end = self._bus(line.record, line.start), self._bus(line.record, line.end)
            # Rounding keeps a schedule of 1,080 MW from coming back as 1079.9999999999998.
            sent_mw, loss_mw = round(line.sent_mw, 9), round(line.sent_mw - line.received_mw, 9)
            if self._active(line.label, True, start, end):
                label = self._unique(line.label)
                self._check_transfer(label, line)
                rows.append(
                    {"link": label, "from_bus": str(start), "to_bus": str(end)}
                    | {"min_mw": sent_mw, "max_mw": sent_mw, "loss_mw": loss_mw}
                )
        return rows

    def _check_transfer(self, label: str, line: Transfer) -> None:
        most_mw = max(abs(line.sent_mw), abs(line.received_mw))
        loss_mw = line.sent_mw - line.received_mw
        self.told["dc-line-held"].append(label)
        if not line.has_losses:
            self.told["dc-loss-left-out"].append(label)
        if not -1e-9 <= loss_mw <= _PLAUSIBLE_LOSS * most_mw:
            self.told["implausible-loss"].append(f"{label} ({loss_mw:,.1f} of {most_mw:,.1f} MW)")
        if most_mw > line.rating_mw:
            self.told["dc-line-overloaded"].append(label)


def _load(label: str, bus: int, demand_mw: float) -> Row:
    return {"participant": label, "bus": str(bus), "demand_mw": demand_mw}


def _correction(table: Element | None, winding: Element) -> complex:
    """The factor from a winding's impedance correction table, if it has one."""
    if not table:
        return 1.0
    points = sorted(table["points"], key=lambda point: point["value"])
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    setting = winding["shift"] if table["variable"] == "angle" else winding["tap"]
    return complex(np.interp(setting, [point["value"] for point in points], factors))


def _identifier(element: Element) -> str:
    extras = element.get("extras", {})
    return str(extras.get("id", extras.get("psse_ckt", 1))).strip()
