"""The DC power flow: one sparse factorisation, then a back-solve for each question."""

import weakref
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridmarket.case import BASE_MVA, Case
from gridmarket.case.arrays import first_of, selection
from gridmarket.case.order_book import market_shifters
from gridmarket.errors import InputError, listing
from gridmarket.grid.topology import components
from gridmarket.tolerances import ZERO_PIVOT

DEGREE = BASE_MVA * np.pi / 180
"""One degree in state units. A state is 100 × radians, so MW = susceptance × state."""
_FACTORISED_BUSES = 16_000
"""Over the states of one grid that keep their factors. SuperLU takes about 2.5 kB a bus."""


class Grid:
    """Flows as a linear function of injections. Arrays have one row a period.

    Flow = `flow_map` @ state + `shift_flow_mw`, and the state solves
    `incidence`ᵀ @ flow = injection at every bus but each island's slack.

    Buses tied by zero reactance share the angle of the first of them. The state of the others is
    a potential that spreads flow over the ties as equal, vanishing reactances would.
    """

    def __init__(
        self,
        case: Case,
        like: "Grid | None" = None,
        *,
        period: int | None = None,
        opened: np.ndarray | None = None,
    ) -> None:
        """The grid in one `period`, or else as its tables state it, less the branches `opened`.

        `like` lends its factorisation if the network is electrically the same.
        """
        branches = case.table("branches")
        self.case, self.period = case, period
        self.bus_count = count = len(case.table("buses"))
        self.start = case.bus_of("branches", "from_bus")
        self.end = case.bus_of("branches", "to_bus")
        reactance, self.shift_deg = branch_model(case, period)
        self.in_service = branches["in_service"].copy()
        if period is not None:
            self.in_service &= case.share_left(branches["branch"], range(period, period + 1))[0] > 0
        if opened is not None:
            self.in_service[opened] = False
        self.live = self.in_service & np.isfinite(reactance)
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
        self._factorised: deque[weakref.ref[Grid]] = deque()
        """The states of this grid that hold factors, oldest first. They all share the one queue."""
        if like is not None and period is not None:
            self._factorised = like._factorised  # noqa: SLF001
        if like is not None and "factors" in vars(like) and self._same_as(like):
            self.factors = like.factors

    def stated(self, table: str, column: str) -> np.ndarray:
        """A column of the case as it stands in this grid's period."""
        return stated_in(self.case, table, column, self.period)

    def __getstate__(self) -> dict[str, Any]:
        # A factorisation cannot be sent to another process, so it is made again there.
        state = {name: value for name, value in vars(self).items() if name != "factors"}
        return state | {"_factorised": deque()}

    def _same_as(self, other: "Grid") -> bool:
        names = ("start", "end", "susceptance", "tie", "island")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    @cached_property
    def factors(self) -> Any:
        matrix = sp.csc_array(self.incidence[:, self.free].T @ self.flow_map)
        try:
            factors = factorised(matrix)
            sound = (self.susceptance >= 0).all() or np.abs(factors.U.diagonal()).min() > ZERO_PIVOT
        except RuntimeError:
            sound = False
        if not sound:
            negative = self.case.table("branches")["branch"][self.susceptance < 0]
            raise InputError(
                f"{self.case.table('branches').origin}: the flows are undefined, because "
                f"reactances cancel around a loop. Check these branches: {listing(negative)}."
            )
        if self.period is not None:
            self._free_oldest_factors()
        return factors

    def _free_oldest_factors(self) -> None:
        """They are most of a grid's memory, and are made again if they are needed."""
        self._factorised.append(weakref.ref(self))
        most = max(_FACTORISED_BUSES // self.bus_count, 2)
        if len(self._factorised) > most and (oldest := self._factorised.popleft()()):
            vars(oldest).pop("factors", None)

    def _solve(self, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
        if not rows.size:
            return rows
        if not self.tie.any():  # symmetric, so either way will do: take SuperLU's faster one
            transposed = len(rows) == 1
        return self.factors.solve(rows.T, "T" if transposed else "N").T

    def state(self, injection_mw: np.ndarray) -> np.ndarray:
        """The state at these injections, with phase shifts. The slack takes any imbalance."""
        return self._solve(injection_mw.take(self.free, axis=1) - self._shift_injection_mw)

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


def factorised(matrix: sp.csc_array, order: str = "MMD_AT_PLUS_A") -> Any:
    """Negative reactance makes a grid's matrix indefinite, so some pivoting stays on.

    Its factors are too sparse to gain from dense blocks, which `relax` and `panel_size` turn off.
    """
    symmetric = {"SymmetricMode": True}
    return splu(matrix, order, diag_pivot_thresh=0.01, relax=1, panel_size=1, options=symmetric)


def differences(
    start: np.ndarray, end: np.ndarray, count: int, weight: np.ndarray | float = 1.0
) -> sp.csr_array:
    """The matrix whose rows are weight × (e_start − e_end)."""
    return selection(start, count, weight) - selection(end, count, weight)


def stated_in(case: Case, table: str, column: str, period: int | None) -> np.ndarray:
    """A column in one period, or with None its constants."""
    if period is None:
        return case.table(table)[column]
    return case.values(table, column, range(period, period + 1))[0]


def branch_model(case: Case, period: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's effective reactance (infinite if it carries nothing) and fixed phase shift."""
    table = case.table("branches")
    x, r = table["x_pu"], stated_in(case, "branches", "r_pu", period)
    if case.settings.branch_model == "matpower":
        shift_deg = stated_in(case, "branches", "shift_deg", period).copy()
        shift_deg[market_shifters(case)] = 0.0
        return x * np.where(table["tap"] == 0, 1.0, table["tap"]), shift_deg
    reactance = np.divide(r**2 + x**2, x, out=np.where(r == 0, 0.0, np.inf), where=x != 0)
    return reactance, np.zeros(len(x))
