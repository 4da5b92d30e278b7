"""The DC power flow: one sparse factorisation, then a back-solve for each question."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridmarket.case import BASE_MVA, Case
from gridmarket.case.arrays import first_of, selection
from gridmarket.errors import Caution, InputError, listing
from gridmarket.grid.topology import components

DEGREE = BASE_MVA * np.pi / 180
"""One degree in state units. A state is 100 × radians, so MW = susceptance × state."""


class Grid:
    """Flows as a linear function of injections. Arrays have one row a period.

    Flow = `flow_map` @ state + `shift_flow_mw`, and the state solves
    `incidence`ᵀ @ flow = injection at every bus but each island's slack.

    Buses tied by zero reactance share the angle of the first of them. The state of the others is
    a potential that spreads flow over the ties as equal, vanishing reactances would.
    """

    def __init__(self, case: Case, like: "Grid | None" = None) -> None:
        """`like` lends its factorisation if the network is electrically the same."""
        branches = case.table("branches")
        self.case = case
        self.bus_count = count = len(case.table("buses"))
        self.start = case.bus_of("branches", "from_bus")
        self.end = case.bus_of("branches", "to_bus")
        reactance, self.shift_deg = branch_model(case)
        self.live = branches["in_service"] & np.isfinite(reactance)
        self.tie = self.live & (reactance == 0)
        self.susceptance = np.divide(
            1.0, reactance, out=np.zeros(len(reactance)), where=self.live & ~self.tie
        )
        self.shift_flow_mw = -self.susceptance * self.shift_deg * DEGREE
        self.island = components(count, self.start[self.live], self.end[self.live])
        self.root = np.arange(count)
        if self.tie.any():
            cluster = components(count, self.start[self.tie], self.end[self.tie])
            self.root = first_of(cluster)[cluster]
        self.free = np.delete(np.arange(count), first_of(self.island))
        self.incidence = differences(self.start, self.end, count, self.live)
        flow_map = differences(self.root[self.start], self.root[self.end], count, self.susceptance)
        if self.tie.any():
            potential = sp.diags_array((self.root != np.arange(count)).astype(float))
            flow_map += differences(self.start, self.end, count, self.tie) @ potential
        self.flow_map = flow_map[:, self.free]
        self._shift_injection_mw = (self.shift_flow_mw @ self.incidence)[self.free]
        if like is not None and "_factors" in vars(like) and self._same_as(like):
            self._factors = like._factors

    def _same_as(self, other: "Grid") -> bool:
        names = ("start", "end", "susceptance", "tie", "island")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    @cached_property
    def _factors(self) -> Any:
        matrix = sp.csc_array(self.incidence[:, self.free].T @ self.flow_map)
        try:
            # Negative reactance makes the matrix indefinite, so some pivoting stays on.
            factors = splu(
                matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
            sound = (self.susceptance >= 0).all() or np.abs(factors.U.diagonal()).min() > 1e-10
        except RuntimeError:
            sound = False
        if not sound:
            negative = self.case.table("branches")["branch"][self.susceptance < 0]
            raise InputError(
                f"{self.case.table('branches').origin}: the flows are undefined, because "
                f"reactances cancel around a loop. Check these branches: {listing(negative)}."
            )
        return factors

    def _solve(self, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
        if not rows.size:
            return rows
        # Without ties the matrix is symmetric, and SuperLU's plain solve is the faster one.
        trans = "T" if transposed and self.tie.any() else "N"
        return self._factors.solve(rows.T, trans).T

    def state(self, injection_mw: np.ndarray) -> np.ndarray:
        """The state at these injections, with phase shifts. The slack takes any imbalance."""
        return self._solve(injection_mw[:, self.free] - self._shift_injection_mw)

    def flows_mw(self, injection_mw: np.ndarray) -> np.ndarray:
        return (self.flow_map @ self.state(injection_mw).T).T + self.shift_flow_mw

    def transfer_flows(self, injection_mw: np.ndarray) -> np.ndarray:
        """The change of flows that a change of injections brings."""
        return (self.flow_map @ self._solve(injection_mw[:, self.free]).T).T

    def sensitivities(self, state_rows: np.ndarray) -> np.ndarray:
        """How quantities `state_rows` @ state move per MW sent from each bus to its slack."""
        factors = np.zeros((len(state_rows), self.bus_count))
        factors[:, self.free] = self._solve(state_rows, transposed=True)
        return factors

    def angles_deg(self, state: np.ndarray) -> np.ndarray:
        """Bus angles, zero at each island's slack."""
        full = np.zeros((len(state), self.bus_count))
        full[:, self.free] = state / DEGREE
        return full[:, self.root] if self.tie.any() else full


class Monitors:
    """What a grid limits: every branch flow, then interfaces and angles that no flow stands for.

    Value = `state_map` @ state + `offset`, within `lower` and `upper`. An angle is in state units.
    An ordinary branch's angle limits narrow its flow limits.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.warnings: list[str] = []
        parts = [self._branches(), *self._interfaces(), *self._angles()]
        names, kinds, maps, offsets, lowers, uppers = zip(*parts, strict=True)
        self.names = np.concatenate(names)
        self.kinds = np.repeat(np.array(kinds, dtype=object), [len(n) for n in names])
        self.state_map = maps[0] if len(maps) == 1 else sp.vstack(maps, format="csr")
        self.offset, self.lower, self.upper = map(np.concatenate, (offsets, lowers, uppers))

    def _branches(self) -> tuple[Any, ...]:
        grid, table = self.grid, self.grid.case.table("branches")
        limit_mw = np.where(grid.live, table["limit_mw"], np.inf)
        plain = grid.susceptance != 0
        ends = np.array([table["min_angle_deg"], table["max_angle_deg"]])[:, plain]
        ends = np.sort(ends * DEGREE * grid.susceptance[plain], axis=0) + grid.shift_flow_mw[plain]
        lower, upper = -limit_mw, limit_mw.copy()
        lower[plain] = np.maximum(lower[plain], ends[0])
        upper[plain] = np.minimum(upper[plain], ends[1])
        return table["branch"], "branch", grid.flow_map, grid.shift_flow_mw, lower, upper

    def _interfaces(self) -> list[tuple[Any, ...]]:
        grid, table = self.grid, self.grid.case.table("interfaces")
        if not len(table):
            return []
        index, names = pd.factorize(table["interface"])
        branch = pd.Index(grid.case.table("branches")["branch"]).get_indexer(table["branch"])
        weights = sp.csr_array((table["weight"], (index, branch)), (len(names), len(grid.live)))
        first = first_of(index)
        state_map, offset = weights @ grid.flow_map, weights @ grid.shift_flow_mw
        return [
            (names, "interface", state_map, offset, table["min_mw"][first], table["max_mw"][first])
        ]

    def _angles(self) -> list[tuple[Any, ...]]:
        grid = self.grid
        buses, table = grid.case.table("buses"), grid.case.table("branches")
        bounded = np.isfinite(table["min_angle_deg"]) | np.isfinite(table["max_angle_deg"])
        odd = table["in_service"] & (grid.susceptance == 0) & bounded
        odd &= grid.island[grid.start] == grid.island[grid.end]
        fixed = np.flatnonzero(~np.isnan(buses["angle_deg"]))
        _, first, group = np.unique(grid.island[fixed], return_index=True, return_inverse=True)
        extra = fixed != fixed[first[group]]
        fixed, anchor = fixed[extra], fixed[first[group]][extra]
        if len(fixed):
            self.warnings.append(
                Caution(
                    "several-fixed-angles",
                    "An island has several buses with a fixed angle, which constrains flows and "
                    f"changes prices: {listing(buses['bus'][np.union1d(fixed, anchor)])}. Unless "
                    "that is meant, keep one reference bus an island.",
                )
            )
        elif not odd.any():
            return []
        gap_deg = buses["angle_deg"][fixed] - buses["angle_deg"][anchor]
        names = np.append("across " + table["branch"][odd], "at bus " + buses["bus"][fixed])
        start, end = np.append(grid.start[odd], fixed), np.append(grid.end[odd], anchor)
        state_map = differences(grid.root[start], grid.root[end], grid.bus_count)[:, grid.free]
        lower, upper = (np.append(table[f"{e}_angle_deg"][odd], gap_deg) for e in ("min", "max"))
        return [(names, "angle", state_map, np.zeros(len(names)), lower * DEGREE, upper * DEGREE)]


def differences(
    start: np.ndarray, end: np.ndarray, count: int, weight: np.ndarray | float = 1.0
) -> sp.csr_array:
    """The matrix whose rows are weight × (e_start − e_end)."""
    return selection(start, count, weight) - selection(end, count, weight)


def branch_model(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's effective reactance (infinite if it carries nothing) and phase shift."""
    table = case.table("branches")
    x, r = table["x_pu"], table["r_pu"]
    if case.settings.branch_model == "matpower":
        return x * np.where(table["tap"] == 0, 1.0, table["tap"]), table["shift_deg"]
    reactance = np.divide(r**2 + x**2, x, out=np.where(r == 0, 0.0, np.inf), where=x != 0)
    return reactance, np.zeros(len(x))
