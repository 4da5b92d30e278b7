"""PyPSA, handing its model straight to HiGHS with no file between."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from benchmarks.contestants import Work, data
from benchmarks.contestants.data import (
    BR_STATUS,
    BUS_I,
    F_BUS,
    GEN_BUS,
    GEN_STATUS,
    GS,
    PD,
    PMAX,
    PMIN,
    RATE_A,
    SHIFT,
    T_BUS,
)


def _network(case: dict[str, Any], scales: np.ndarray) -> tuple[Any, float]:
    """The network, and its constant cost. PyPSA's own importer drops costs and statuses."""

    def names(numbers: np.ndarray) -> list[str]:
        return [str(int(number)) for number in numbers]

    network, bus, branch = pypsa.Network(), case["bus"], case["branch"]
    network.set_snapshots(range(len(scales)))
    network.add("Bus", names(bus[:, BUS_I]), v_nom=1.0)
    loads = bus[(bus[:, PD] != 0) | (bus[:, GS] != 0)]
    at = names(loads[:, BUS_I])
    demand_mw = pd.DataFrame(np.outer(scales, loads[:, PD] + loads[:, GS]), columns=at)
    network.add("Load", at, bus=at, p_set=demand_mw)
    running = case["gen"][:, GEN_STATUS] > 0
    gen, (quadratic, linear, constant) = case["gen"][running], data.costs(case)[running].T
    network.add(
        "Generator",
        names(np.arange(len(gen))),
        bus=names(gen[:, GEN_BUS]),
        p_nom=1.0,
        p_min_pu=gen[:, PMIN],
        p_max_pu=gen[:, PMAX],
        marginal_cost=linear,
        marginal_cost_quadratic=quadratic,
    )
    for kind, shifting in (("Line", False), ("Transformer", True)):
        own = np.flatnonzero((branch[:, BR_STATUS] > 0) & ((branch[:, SHIFT] != 0) == shifting))
        rows = branch[own]
        x = data.reactances(rows) / case["baseMVA"]
        rating = rows[:, RATE_A]
        stated = {"x": x * rating, "phase_shift": rows[:, SHIFT]} if shifting else {"x": x}
        ends = {"bus0": names(rows[:, F_BUS]), "bus1": names(rows[:, T_BUS])}
        network.add(kind, names(own), s_nom=rating, **ends, **stated)
    return network, constant.sum() * len(scales)


def _settings(method: str) -> dict[str, Any]:
    options = {"solver": method, "output_flag": False}
    return {"solver_name": "highs", "io_api": "direct", "solver_options": options}


def _cost(network: Any, status: tuple[str, str], constant: float) -> float:
    if status[1] != "optimal":
        raise RuntimeError(f"HiGHS ended with the status {status[1]}.")
    return float(network.objective + constant)


def optimise(case: str, method: str, hours: int = 0, plain: bool = False) -> Work:
    """With no `hours`, the case's own load."""
    scales = data.load_scales(hours) if hours else np.ones(1)
    network, constant = _network(data.matpower_case(case, plain), scales)
    return lambda: _cost(network, network.optimize(**_settings(method)), constant)


def secure(case: str, method: str) -> Work:
    """Against the loss of each line that leaves the grid in one piece."""
    network, constant = _network(data.securable_case(case), np.ones(1))
    ends = [frozenset(pair) for pair in zip(network.lines.bus0, network.lines.bus1, strict=True)]
    bridges = {frozenset(pair) for pair in nx.bridges(nx.MultiGraph(map(tuple, ends)))}
    outages = network.lines.index[[pair not in bridges for pair in ends]]

    def work() -> dict[str, float]:
        status = network.optimize.optimize_security_constrained(
            branch_outages=outages, **_settings(method)
        )
        return {"objective": _cost(network, status, constant), "outages": len(outages)}

    return work
