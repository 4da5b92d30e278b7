"""A case's tables under every label of a change table, as MATPOWER's `apply_changes` gives them.

Each label is a period. All are changed at once: first by each one's first change, and so on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmarket.errors import Caution, InputError
from gridmarket.formats import limits
from gridmarket.formats.matpower import columns
from gridmarket.formats.matpower.change_table import SUBJECTS, ChangeTable
from gridmarket.formats.matpower.costs import modified_costs
from gridmarket.formats.matpower.tables import Rows, Struct
from gridmarket.formats.varying import Varying

_USED = {
    "bus": "PD GS",
    "branch": "BR_R RATE_A RATE_B RATE_C SHIFT BR_STATUS ANGMIN ANGMAX",
    "gen": "GEN_STATUS PMAX PMIN RAMP_AGC RAMP_10 RAMP_30",
    "load": " ".join(columns.CT_LOADS),
}
_IDLE = {
    "bus": "QD BS VMAX VMIN",
    "branch": "BR_B",
    "gen": "QMAX QMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_Q APF",
}


class _Step(NamedTuple):
    """One change, made in several periods. `rows` state it, and it touches `items` of its table."""

    subject: str
    name: str
    kind: str
    column: int
    items: np.ndarray
    rows: np.ndarray


class Changed:
    """`items` are the rows of each table that some label changes, and `values` is periods × those.

    A bus's PD is its `share` × `level` of its `group`. A group is one bus, or what is left of an
    area, whose loads are only ever scaled together.
    """

    def __init__(self, mpc: Struct, table: ChangeTable) -> None:
        self._mpc, self._table = mpc, table
        periods, self._period = np.unique(table.label, return_inverse=True)
        self.varying = Varying(table.rows.origin, periods.tolist())
        mpc.notes += table.probability_notes("each label is one period")
        self.area = self._areas()
        self._gen_bus = mpc.bus_of(mpc.gen, "GEN_BUS")
        self._base = {"gen": mpc.gen, "branch": mpc.branch, "gencost": mpc.rows("gencost")}
        steps = list(self._steps())
        self._lay_out(steps)
        for step in steps:
            with np.errstate(all="ignore"):  # the tables refuse what is no number
                self._apply(step, self._period[step.rows], table.value[step.rows, np.newaxis])

    def rows(self, name: str, keep: np.ndarray, period: np.ndarray | None = None) -> Rows:
        """These `items` of a table in each period in turn, or as they stand in `period`."""
        count, own = len(self.varying.periods), np.flatnonzero(keep)
        period = np.arange(count)[:, np.newaxis] if period is None else period
        numbers = np.tile(self.items[name][own] + 1, count)
        values = self.values[name][period, own].reshape(len(numbers), self.values[name].shape[2])
        origin = f"{self._table.rows.origin}, applied to table {name}"
        label = np.broadcast_to(np.array(self.varying.periods)[period], (count, len(own))).ravel()
        return Rows(origin, self._base[name].layout, values, numbers, numbers, label)

    def column(self, table: str, name: str) -> np.ndarray:
        """Periods × `items`."""
        rows = self.rows(table, np.ones(len(self.items[table]), dtype=bool))
        return rows.column(name).reshape(len(self.varying.periods), -1)

    def _areas(self) -> np.ndarray:
        mpc, table = self._mpc, self._table
        area, zone = mpc.bus.integers("BUS_AREA"), mpc.bus.integers("ZONE")
        by_area = np.isin(table.table, [name for name in SUBJECTS if "AREA" in name])
        lost = by_area & ~np.isin(table.row, area)
        if lost.any() and len(set(area)) == 1 and np.isin(table.row[by_area], zone).all():
            text = (
                f"The case has one area, so the areas of {table.rows.origin} are taken from its "
                "column ZONE, which has them all."
            )
            mpc.notes.append(Caution("areas-are-zones", text))
            return zone
        table.rows.refuse(lost, "no bus of the case is in area {}.", table.row)
        return area

    def _steps(self) -> Iterator[_Step]:
        table, idle = self._table, dict[str, None]()
        turn = pd.Series(self._period).groupby(self._period).cumcount()
        keys = [turn, table.table, table.row, table.column, table.kind]
        for _, rows in sorted(turn.groupby(keys).indices.items()):
            row = rows[0]
            subject, name = SUBJECTS[table.table[row]], table.column_name(row)
            if name in _IDLE.get(subject, "").split():
                idle[name] = None
                continue
            self._check(row, subject, name)
            yield _Step(subject, name, table.kind[row], table.column[row], self._items(row), rows)
        cause = f"{table.rows.origin}: no DC clearing depends on these, so changes to them are idle"
        self._mpc.note("change-idle", cause, idle)

    def _check(self, row: int, subject: str, name: str) -> None:
        table = self._table
        if subject == "branch" and name in ("BR_X", "TAP"):
            raise table.error(row, f"{name} is not supported: it cannot vary in time.")
        if subject == "gencost":
            known = 1 <= table.column[row] <= self._base[subject].values.shape[1]
            known |= name in columns.CT_COSTS and table.kind[row] != "CT_REP"
            if not len(self._base[subject]):
                raise table.error(row, f"{name} cannot be made: the case has no gencost.")
        else:
            known = name in _USED[subject].split()
        if not known:
            raise table.error(row, f"{name} is no change that MATPOWER makes.")
        if name == "RAMP_10" and self._mpc.field("reserves") is not None:
            raise table.error(row, "RAMP_10 is not supported in a case with reserves.")

    def _items(self, row: int) -> np.ndarray:
        mpc, table, wanted = self._mpc, self._table.table[row], self._table.row[row]
        name = {"load": "bus", "gencost": "gen"}.get(SUBJECTS[table], SUBJECTS[table])
        if "AREA" in table:
            inside = self.area == wanted
            if name == "branch":
                start, end = (mpc.bus_of(mpc.branch, end) for end in ("F_BUS", "T_BUS"))
                inside = inside[start] | inside[end]
            return np.flatnonzero(inside[self._gen_bus] if name == "gen" else inside)
        count = len(getattr(mpc, name))
        if wanted > count:
            raise self._table.error(row, f"names row {wanted}, but the case's {name} has {count}.")
        return np.array([wanted - 1]) if wanted else np.arange(count)

    def _lay_out(self, steps: list[_Step]) -> None:
        mpc, count = self._mpc, len(self.varying.periods)
        touched = {
            name: np.zeros(len(getattr(mpc, name)), bool) for name in ("bus", "gen", "branch")
        }
        scaled = np.zeros(len(mpc.bus), dtype=bool)
        for step in steps:
            if step.subject != "load":
                touched[step.subject.removesuffix("cost")][step.items] = True
                continue
            scaled[step.items] = True
            if self._table.table[step.rows[0]] == "CT_TLOAD" and len(step.items) == 1:
                touched["bus"][step.items] = True
        touched["gen"] |= scaled[self._gen_bus] & (mpc.gen.column("PMIN", infinite=True) < 0)
        self.items = {name: np.flatnonzero(marks) for name, marks in touched.items()}
        self.items["gencost"] = self.items["gen"][: len(self._base["gencost"]) and None]
        widths = {"gen": columns.GEN["RAMP_30"], "branch": columns.BRANCH["ANGMAX"]}
        widths["gencost"] = self._base["gencost"].values.shape[1]
        cells = count * sum(len(items) * widths.get(name, 2) for name, items in self.items.items())
        if cells > limits.MAX_CHANGED_CELLS:
            raise InputError(
                f"{self._table.rows.origin} changes too many rows of the case under its {count:,} "
                "labels. Split it, or state the changes as series and outages."
            )
        self.values = {}
        for name, width in widths.items():
            if len(self._base[name]) < len(mpc.gen) and len(self.items[name]) and name == "gencost":
                raise InputError(f"{self._base[name].origin}: it has fewer rows than gen.")
            stated = self._base[name].values[self.items[name], :width]
            self.values[name] = np.zeros((count, len(stated), width))
            self.values[name][:, :, : stated.shape[1]] = stated
        single, demand_mw = touched["bus"], mpc.bus.column("PD")
        self.group = pd.factorize(self.area)[0] + single.sum()
        self.group[single] = np.arange(single.sum())
        self.share = np.where(single, 1.0, demand_mw)
        self.level = np.ones((count, self.group.max() + 1))
        self.level[:, : single.sum()] = demand_mw[single]
        self.shunt_mw = np.tile(mpc.bus.column("GS")[single], (count, 1))
        """Periods × the `items` of bus, which are the first groups."""

    def _apply(self, step: _Step, period: np.ndarray, value: np.ndarray) -> None:
        if step.subject == "load":
            self._scale_loads(step, period, value[:, 0])
            return
        cells = np.ix_(period, np.searchsorted(self.items[step.subject], step.items))
        if step.name in columns.CT_COSTS:
            costs, axis = self.values["gencost"], step.name[-1]
            costs[cells] = modified_costs(costs[cells], value, axis, shift=step.kind == "CT_ADD")
            return
        if step.subject == "bus":
            held = self.level if step.name == "PD" else self.shunt_mw
        else:
            held = self.values[step.subject][:, :, step.column - 1]
        old = held[cells]
        held[cells] = {"CT_REP": value, "CT_REL": old * value, "CT_ADD": old + value}[step.kind]

    def _scale_loads(self, step: _Step, period: np.ndarray, value: np.ndarray) -> None:
        """A stated MW is the total of fixed and dispatchable load, whichever of them is scaled."""
        groups = np.unique(self.group[step.items])
        fixed, which = np.ix_(period, groups), step.name.split("_")[2]
        own = np.flatnonzero(np.isin(self._gen_bus[self.items["gen"]], step.items))
        gens = np.ix_(period, own)
        held = {n: self.values["gen"][:, :, k - 1] for n, k in columns.GEN.items() if k <= 10}
        status, most, least = (held[name][gens] for name in ("GEN_STATUS", "PMAX", "PMIN"))
        is_load, scale = (status > 0) & (least < 0) & (most == 0), value
        if step.kind != "CT_REL":
            fixed_mw = self.level[fixed] @ np.bincount(self.group, self.share)[groups]
            flexible_mw = np.where(is_load, -least, 0).sum(axis=1)
            total_mw = fixed_mw + flexible_mw
            scaled_mw = {"ALL": total_mw, "FIX": fixed_mw, "DIS": flexible_mw}[which]
            wanted_mw = value - total_mw
            if step.kind == "CT_ADD":  # MATPOWER adds to what dispatchable loads take at their PG
                wanted_mw = value - np.where(is_load, held["PG"][gens] - least, 0).sum(axis=1)
            for row in step.rows[(scaled_mw == 0) & (wanted_mw != 0)][:1]:
                raise self._table.error(row, f"{step.name} cannot be made: there is no such load.")
            scale = 1 + wanted_mw / np.where(scaled_mw == 0, 1, scaled_mw)
        for row in step.rows[~np.isfinite(scale)][:1]:
            raise self._table.error(row, f"{step.name} leaves no finite load.")
        if which != "DIS":
            self.level[fixed] *= scale[:, np.newaxis]
        if which != "FIX":
            factor = np.where(is_load, scale[:, np.newaxis], 1.0)
            held["PMIN"][gens] *= factor
            held["PG"][gens] *= factor
            if step.column < 0 and len(self.items["gencost"]):
                # A load that is scaled away keeps its curve, where MATPOWER would divide by 0.
                factor, costs = np.where(factor == 0, 1, factor), self.values["gencost"]
                for axis in "FX":
                    costs[gens] = modified_costs(costs[gens], factor, axis, shift=False)
