"""The least that solves a DC optimal power flow in cvxpy: no checks, prices, accounts or audit.

Both methods use the series branch model, in per unit, and raise TimeoutError after `cap_s`.
"""

import time
from math import inf
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from benchmarks.contestants import Work, data


class _System:
    def __init__(self, case: dict[str, Any], cap_s: float) -> None:
        self._deadline = time.perf_counter() + cap_s
        base, bus = case["baseMVA"], case["bus"][case["bus"][:, data.BUS_TYPE] != data.ISOLATED]
        place = pd.Index(bus[:, data.BUS_I]).get_indexer
        running = case["gen"][:, data.GEN_STATUS] > 0
        gen, branch = case["gen"][running], case["branch"]
        branch = branch[(branch[:, data.BR_STATUS] > 0) & (branch[:, data.BR_X] != 0)]

        def at(numbers: np.ndarray) -> sp.csr_array:
            entries = np.ones(len(numbers)), (np.arange(len(numbers)), place(numbers))
            return sp.csr_array(entries, (len(numbers), len(bus)))

        self.incidence = at(branch[:, data.F_BUS]) - at(branch[:, data.T_BUS])
        self.sites = at(gen[:, data.GEN_BUS]).T.tocsr()
        self.demand = (bus[:, data.PD] + bus[:, data.GS]) / base
        x = branch[:, data.BR_X]
        susceptance = x / (branch[:, data.BR_R] ** 2 + x**2)
        self.flow_map = sp.diags_array(susceptance) @ self.incidence
        # An angle limit is a flow limit in other units.
        angles = np.sort(np.radians(branch[:, [data.ANGMIN, data.ANGMAX]]) * susceptance[:, None])
        rating = np.where(branch[:, data.RATE_A] > 0, branch[:, data.RATE_A] / base, inf)
        self.lower, self.upper = np.maximum(angles[:, 0], -rating), np.minimum(angles[:, 1], rating)
        self.island = connected_components(self.incidence.T @ self.incidence, directed=False)[1]
        self.free = np.delete(np.arange(len(bus)), np.unique(self.island, return_index=True)[1])
        bounds = [gen[:, data.PMIN] / base, gen[:, data.PMAX] / base]
        self.output = cp.Variable(len(gen), bounds=bounds)
        quadratic, linear, constant = data.costs(case)[running].T
        # Costs are divided by the base too, which keeps the coefficients near 1.
        self._base, self._constant = base, constant.sum()
        self._cost, self.linear = linear @ self.output, not quadratic.any()
        if not self.linear:
            self._cost += (quadratic * base) @ cp.square(self.output)

    def solve(self, constraints: list[Any], simplex: bool) -> float:
        if (left_s := self._deadline - time.perf_counter()) <= 0:
            raise TimeoutError
        problem = cp.Problem(cp.Minimize(self._cost), constraints)
        settings = {"solver": cp.HIGHS, "presolve": "off"} if simplex else {"solver": cp.CLARABEL}
        try:
            problem.solve(time_limit=left_s, **settings)
        finally:
            if time.perf_counter() > self._deadline:
                raise TimeoutError
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.INFEASIBLE):
            raise RuntimeError(f"The solver ended with the status {problem.status}.")
        return float(problem.value * self._base + self._constant)


def angle(case: str, cap_s: float) -> Work:
    """Angles and flows as variables, solved by Clarabel."""
    loaded = data.matpower_case(case)

    def work() -> float:
        system = _System(loaded, cap_s)
        angles = cp.Variable(len(system.free))
        flow = cp.Variable(len(system.lower), bounds=[system.lower, system.upper])
        constraints = [
            flow == system.flow_map[:, system.free] @ angles,
            system.incidence.T @ flow == system.sites @ system.output - system.demand,
        ]
        return system.solve(constraints, simplex=False)

    return work


def lazy(case: str, cap_s: float) -> Work:
    """PTDF rows for the worst overloads only, round by round: HiGHS, or Clarabel if quadratic."""
    loaded = data.matpower_case(case)

    def work() -> float:
        system = _System(loaded, cap_s)
        free, output = system.free, system.output
        flow_map, sites, demand = system.flow_map[:, free], system.sites[free], system.demand[free]
        factors = splu(
            sp.csc_array(system.incidence[:, free].T @ flow_map),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
        count = len(system.island)
        islands = sp.csr_array((np.ones(count), (system.island, np.arange(count))))
        constraints = [islands @ system.sites @ output == islands @ system.demand]
        watched = np.zeros(len(system.lower), dtype=bool)
        while (cost := system.solve(constraints, system.linear)) < inf:
            flow = flow_map @ factors.solve(sites @ output.value - demand)
            excess = np.where(watched, 0, np.maximum(flow - system.upper, system.lower - flow))
            worst = np.argsort(-excess)[: max(50, watched.sum() // 2)]
            if not len(new := worst[excess[worst] > 1e-7]):
                break
            watched[new] = True
            ptdf = factors.solve(flow_map[new].T.toarray()).T
            limited = cp.Variable(len(new), bounds=[system.lower[new], system.upper[new]])
            constraints.append(limited == (ptdf @ sites) @ output - ptdf @ demand)
        return cost

    return work
