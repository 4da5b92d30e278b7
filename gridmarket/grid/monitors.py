"""What a grid limits, and how those values follow from its state."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case import Case
from gridmarket.case.arrays import derated, first_of, selection
from gridmarket.case.order_book import market_shifters
from gridmarket.errors import Caution, listing
from gridmarket.grid.grid import DEGREE, Grid, differences
from gridmarket.grid.topology import components

_ANGLE_LIMITS = ("min_angle_deg", "max_angle_deg")


class Monitors:
    """Every branch flow, then interfaces, then angles that no flow stands for.

    value = `state_map` @ state + `offset`. An angle is in state units. An ordinary branch's angle
    limits narrow its flow limits. All the grids of a case have the same monitors.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.warnings: list[str] = []
        table = grid.case.table("branches")
        self._shifters = market_shifters(grid.case)
        self._plain = grid.susceptance != 0
        self._plain[self._shifters] = False
        self._angle_bounds = np.zeros((2, 0))
        self._members: sp.csr_array | None = None
        parts = [(table["branch"], "branch", grid.flow_map, grid.shift_flow_mw)]
        names, kinds, maps, offsets = zip(*parts, *self._interfaces(), *self._angles(), strict=True)
        self.names = np.concatenate(names)
        self.kinds = np.repeat(np.array(kinds, dtype=object), [len(n) for n in names])
        self.state_map = maps[0] if len(maps) == 1 else sp.vstack(maps, format="csr")
        self.offset = np.concatenate(offsets)

    def bounds(self, span: range) -> tuple[np.ndarray, np.ndarray]:
        """The least and most of each value: one row, or one a period where they vary."""
        grid, case, plain = self.grid, self.grid.case, self._plain
        limit_mw = np.where(grid.live, ratings_mw(case, span), np.inf)
        ends = np.array([grid.stated("branches", name) for name in _ANGLE_LIMITS])[:, plain]
        ends = np.sort(ends * DEGREE * grid.susceptance[plain], axis=0) + grid.shift_flow_mw[plain]
        sides = [[-limit_mw], [limit_mw]]
        sides[0][0][:, plain] = np.maximum(-limit_mw[:, plain], ends[0])
        sides[1][0][:, plain] = np.minimum(limit_mw[:, plain], ends[1])
        if len(self.names) == len(plain):
            return sides[0][0], sides[1][0]
        first = first_of(pd.factorize(case.table("interfaces")["interface"])[0])
        count = len(span) if case.varies("interfaces") else len(limit_mw)
        for side, column, angles in zip(
            sides, ("min_mw", "max_mw"), self._angle_bounds, strict=True
        ):
            side += [case.values("interfaces", column, span[:count])[:, first], angles[None]]
        lower, upper = (
            np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in side])
            for side in sides
        )
        return lower, upper

    def shifter_effects(self) -> tuple[sp.csr_array, sp.csr_array]:
        """Per degree of each shift that the market sets: its equivalent injections at the buses,
        and what it adds to the monitored values directly.
        """
        grid, shifters = self.grid, self._shifters
        flows = selection(shifters, len(grid.live), -grid.susceptance[shifters] * DEGREE)
        direct = [flows] if self._members is None else [flows, flows @ self._members.T]
        direct.append(sp.csr_array((len(shifters), self._angle_bounds.shape[1])))
        return -flows @ grid.incidence, sp.hstack(direct, format="csr")

    def _interfaces(self) -> list[tuple[Any, ...]]:
        grid, table = self.grid, self.grid.case.table("interfaces")
        if not len(table):
            return []
        index, names = pd.factorize(table["interface"])
        branch = pd.Index(grid.case.table("branches")["branch"]).get_indexer(table["branch"])
        entries = (grid.stated("interfaces", "weight"), (index, branch))
        self._members = members = sp.csr_array(entries, (len(names), len(grid.live)))
        return [(names, "interface", members @ grid.flow_map, members @ grid.shift_flow_mw)]

    def _angles(self) -> list[tuple[Any, ...]]:
        grid, case = self.grid, self.grid.case
        buses, table = case.table("buses"), case.table("branches")
        odd = table["in_service"] & (table["x_pu"] == 0)
        odd[self._shifters] = table["in_service"][self._shifters]
        odd &= np.any([_is_stated(case, "branches", name) for name in _ANGLE_LIMITS], axis=0)
        fixed = np.flatnonzero(_is_stated(case, "buses", "angle_deg"))
        if len(fixed) < 2 and not odd.any():
            return []
        wired = table["in_service"] & (grid.live | ~grid.in_service)
        whole = components(grid.bus_count, grid.start[wired], grid.end[wired])
        odd &= whole[grid.start] == whole[grid.end]
        first, anchor = _first_in(whole, fixed), _first_in(grid.island, fixed)
        fixed, first, anchor = (values[fixed != first] for values in (fixed, first, anchor))
        if len(fixed):
            self.warnings.append(
                Caution(
                    "several-fixed-angles",
                    "An island has several buses with a fixed angle, which constrains flows and "
                    f"changes prices: {listing(buses['bus'][np.union1d(fixed, first)])}. Unless "
                    "that is meant, keep one reference bus an island.",
                )
            )
        elif not odd.any():
            return []
        angle_deg = grid.stated("buses", "angle_deg")
        names = np.append("across " + table["branch"][odd], "at bus " + buses["bus"][fixed])
        start, end = np.append(grid.start[odd], fixed), np.append(grid.end[odd], anchor)
        state_map = differences(grid.root[start], grid.root[end], grid.bus_count)[:, grid.free]
        bounds_deg = [
            np.append(grid.stated("branches", name)[odd], angle_deg[fixed] - angle_deg[anchor])
            for name in _ANGLE_LIMITS
        ]
        holds = np.append(grid.in_service[odd], fixed != anchor)
        holds &= grid.island[start] == grid.island[end]
        self._angle_bounds = np.where(holds, bounds_deg, [[-np.inf], [np.inf]]) * DEGREE
        return [(names, "angle", state_map, np.zeros(len(names)))]


def ratings_mw(case: Case, span: range, *, emergency: bool = False) -> np.ndarray:
    """Each branch's limit, with its series and derates: one row, or one a period where they vary.

    A branch that is out keeps its rating, which then plays no part.
    """
    share = case.share_left(case.table("branches")["branch"], span)
    partly = bool(share.strides[0]) and bool(((share > 0) & (share < 1)).any())
    if not partly and not case.varies("branches", "limit_mw", "emergency_limit_mw"):
        span = span[:1]
    limit_mw = case.values("branches", "limit_mw", span)
    if emergency:
        stated_mw = case.values("branches", "emergency_limit_mw", span)
        limit_mw = np.where(np.isnan(stated_mw), limit_mw, stated_mw)
    return derated(limit_mw, np.where(share > 0, share, 1.0)) if partly else limit_mw


def _is_stated(case: Case, table: str, column: str) -> np.ndarray:
    stated = np.isfinite(case.table(table)[column])
    stated[case.varying(table, column, range(0))[0]] = True
    return stated


def _first_in(island: np.ndarray, buses: np.ndarray) -> np.ndarray:
    """For each of these buses, the first of them in its island."""
    _, first, group = np.unique(island[buses], return_index=True, return_inverse=True)
    return buses[first[group]]
