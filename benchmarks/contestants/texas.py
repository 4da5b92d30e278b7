"""The Texas year, for gridmarket, its bare script and PyPSA.

Only gridmarket's public names are used, so that an earlier checkout can run this too.
"""

import os
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridmarket as gm
from benchmarks.cases import texas
from benchmarks.cases.texas import PENALTY, YEAR_HOURS
from benchmarks.contestants import Work
from benchmarks.yardsticks import dispatch

_OUTAGE_HOURS = (8, 336)
YEAR_OUTAGES = 200

tables = lru_cache(maxsize=1)(texas.tables)


def planned_outages(case: Any, count: int) -> dict[str, Any]:
    """Lines on a loop, each out once for 8 hours to two weeks. No two cut a bus off together."""
    random, periods = np.random.default_rng(0), case.periods
    intact, names = len(gm.islands(case)), list[str]()
    for name in random.permutation(np.setdiff1d(case.branches["branch"], gm.bridges(case))):
        if len(names) == count:
            break
        if len(gm.islands(case.with_outage(*names, name))) == intact:
            names.append(name)
    start = random.integers(0, len(periods), count)
    end = np.minimum(start + random.integers(*_OUTAGE_HOURS, count), len(periods) - 1)
    return {"name": names, "start": np.array(periods)[start], "end": np.array(periods)[end]}


def floor(first_hour: int, hours: int, secure: bool) -> Work:
    data = tables(first_hour, hours)
    return lambda: dispatch.cost(data, PENALTY, secure)


def case_and_options(
    first_hour: int,
    hours: int,
    secure: bool,
    losses: bool = False,
    outages: int = 0,
    batteries: int = 0,
    every: int = 1,
    workers: int = 1,
) -> tuple[Any, dict[str, Any]]:
    """`every` keeps one day in so many. Batteries stand at the largest loads, and days roll."""
    case = gm.Case(**tables(first_hour, hours))
    if every > 1:
        case = case.with_periods(p for k, p in enumerate(case.periods) if k // 24 % every == 0)
    if outages:
        case = case.replace(outages=planned_outages(case, outages))
    options: dict[str, Any] = {
        "limit_penalty": PENALTY,
        "contingencies": "n-1" if secure else None,
        "losses": losses,
        "workers": workers,
    }
    if batteries:
        buses = case.loads.nlargest(batteries, "demand_mw")["bus"]
        stores = {"participant": "battery " + buses, "bus": buses, "power_mw": 100}
        case = case.replace(storage=stores | {"energy_mwh": 400, "charge_efficiency": 0.9})
        options |= {"window": 24, "lookahead": 12}
    return case, options


def ours(stream: bool = False, **asked: Any) -> Work:
    """The objective is cost + penalty."""
    case, options = case_and_options(**asked)

    def work() -> dict[str, float]:
        with tempfile.TemporaryDirectory() as folder:
            result = gm.clear(case, stream=Path(folder, "year") if stream else None, **options)
            for name in ("settlement", "lines", "bus_prices"):
                result.tables[name]
        objective = result.summary["cost"] + result.summary["penalty_cost"]
        return {"objective": objective, "hours": len(case.periods)}

    return work


def _raised_ratings(case: Any, base: Any, count: int) -> list[dict[str, Any]]:
    """A project for each of the most loaded branches, which gains 20%."""
    flows, limit_mw = base.flows, case.branches.set_index("branch")["limit_mw"]
    loading = (flows["flow_mw"].abs() / flows["limit_mw"]).groupby(flows["branch"]).max()
    names = list(dict.fromkeys([*base.lines["branch"], *loading.nlargest(count).index]))[:count]
    return [
        {"name": name, "branches": {"branch": [name], "limit_mw": 1.2 * limit_mw[name]}}
        for name in names
    ]


def ranking(first_hour: int, hours: int, count: int) -> Work:
    """The objective is the sum of the projects' gains, each alone."""
    case = gm.Case(**tables(first_hour, hours))
    projects = _raised_ratings(case, gm.clear(case, limit_penalty=PENALTY), count)

    def work() -> float:
        ranked = gm.impact(case, projects=projects, limit_penalty=PENALTY)
        return float(ranked.projects["welfare_gain"].sum(skipna=False))

    return work


def checked_ranking(first_hour: int, hours: int, count: int) -> Work:
    """The objective is the worst error in a gain, against that between two whole runs."""
    case = gm.Case(**tables(first_hour, hours))
    base = gm.clear(case, limit_penalty=PENALTY)
    projects, gains = _raised_ratings(case, base, count), {}
    for project in projects:
        changed = gm.clear(case.with_changes(project), limit_penalty=PENALTY)
        gains[project["name"]] = changed.summary["welfare"] - base.summary["welfare"]

    def work() -> dict[str, float]:
        ranked = gm.impact(case, projects=projects, limit_penalty=PENALTY)
        errors = ranked.projects.set_index("project")["welfare_gain"] - pd.Series(gains)
        return {
            "objective": errors.abs().max(skipna=False),
            "runs' worth of periods": ranked.summary["periods_cleared"] / hours,
        }

    return work


def files(folder: str, hours: int) -> Work:
    """Writes what command lines read: the case, with planned outages too, a project and a right."""

    def work() -> float:
        case, place = gm.Case(**tables(1, hours)), Path(folder)
        gm.save(case, place / "year")
        outages = planned_outages(case, max(YEAR_OUTAGES * hours // YEAR_HOURS, 1))
        gm.save(case.replace(outages=outages), place / "outages")
        (place / "project").mkdir()
        (place / "project" / "loads.csv").write_text("bus,participant,demand_mw\n5015,new,300\n")
        (place / "rights.csv").write_text("from_bus,to_bus,quantity_mw\n1004,5015,50\n")
        return 0.0

    return work


def command_line(folder: str, line: str) -> Work:
    from gridmarket.cli import main

    def work() -> float:
        os.chdir(folder)
        if code := main(line.split()):
            raise RuntimeError(f"The command ended with the exit code {code}.")
        return 0.0

    return work


def _securable(first_hour: int, hours: int) -> Any:
    """The case with each rating raised as far as needed, since PyPSA's N-1 takes no penalty."""
    case = gm.Case(**tables(first_hour, hours))
    passed = gm.clear(case, contingencies="n-1", limit_penalty=PENALTY).constraints
    needed_mw = (
        passed.query("overload_mw > 0")
        .groupby("constraint")["flow_mw"]
        .agg(lambda mw: mw.abs().max())
    )
    branches = case.branches
    branches["limit_mw"] = np.fmax(branches["limit_mw"], 1.01 * branches["branch"].map(needed_mw))
    return case.replace(branches=branches)


def _listed(case: Any, count: int) -> list[str]:
    """The outages of the lines with the highest ratings."""
    lines = case.branches[~case.branches["branch"].isin(gm.bridges(case))]
    return list(lines.nlargest(count, "limit_mw")["branch"])


def ours_listed(first_hour: int, hours: int, count: int) -> Work:
    case = _securable(first_hour, hours)
    outages = _listed(case, count)
    return lambda: float(gm.clear(case, contingencies=outages).summary["cost"])


def pypsa_listed(first_hour: int, hours: int, count: int) -> Work:
    import pypsa

    case, data, network = _securable(first_hour, hours), tables(first_hour, hours), pypsa.Network()
    branches, orders, loads, zones = case.branches, case.orders, case.loads, case.buses
    scale = data["load_profile"].pivot(index="period", columns="zone", values="scale")
    scale = scale.rename(columns=str)[zones.set_index("bus")["zone"][loads["bus"]]]
    factor = data["availability"].pivot(index="period", columns="participant", values="factor")
    steps = [f"step {row}" for row in orders.index]
    network.set_snapshots(scale.index)
    network.add("Bus", zones["bus"], v_nom=1.0)
    network.add(
        "Line",
        branches["branch"].to_numpy(),
        bus0=branches["from_bus"].to_numpy(),
        bus1=branches["to_bus"].to_numpy(),
        x=(branches["x_pu"] * branches["tap"].replace(0, 1)).to_numpy() / 100,
        s_nom=branches["limit_mw"].to_numpy(),
    )
    demand_mw = (scale * loads["demand_mw"].to_numpy()).set_axis(loads["bus"], axis=1)
    network.add("Load", loads["bus"].to_numpy(), bus=loads["bus"].to_numpy(), p_set=demand_mw)
    network.add(
        "Generator",
        steps,
        bus=orders["bus"].to_numpy(),
        p_nom=orders["quantity_mw"].to_numpy(),
        marginal_cost=orders["price"].to_numpy(),
        p_max_pu=factor.reindex(columns=orders["participant"]).fillna(1).set_axis(steps, axis=1),
    )
    outages = pd.Index(_listed(case, count))

    def work() -> float:
        status = network.optimize.optimize_security_constrained(
            branch_outages=outages,
            solver_name="highs",
            io_api="direct",
            solver_options={"output_flag": False},
        )
        if status[1] != "optimal":
            raise RuntimeError(f"HiGHS ended with the status {status[1]}.")
        return float(network.objective)

    return work
