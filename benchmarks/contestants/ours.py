"""gridmarket, through its public calls, with the audit on."""

import tempfile
from functools import lru_cache
from math import inf
from pathlib import Path
from typing import Any

import gridmarket as gm
from benchmarks.contestants import Work, data

_TABLES = ("prices", "flows", "settlement")


@lru_cache(maxsize=1)
def _load(case: str, branch_model: Any = None) -> Any:
    return gm.load(data.opf_path(case), branch_model=branch_model)


def _cleared(case: Any, tables: tuple[str, ...] = _TABLES, **options: Any) -> Any:
    result = gm.clear(case, **options)
    for name in tables:
        result.tables[name]
    return result


def one_period(case: str, branch_model: str | None = None) -> Work:
    loaded = _load(case, branch_model)

    def work() -> float:
        try:
            return -_cleared(loaded).summary["welfare"]  # less the benefit of dispatchable loads
        except gm.InfeasibleError:
            return inf

    return work


def read(case: str) -> Work:
    """The objective is the sum of the reactances."""
    return lambda: float(gm.load(data.opf_path(case)).table("branches")["x_pu"].sum())


def read_year(folder: str) -> Work:
    """The objective is the MWh of demand."""
    return lambda: float(gm.load(folder).series["loads-demand_mw"].to_numpy().sum())


def horizon(
    case: str, hours: int, plain: bool = False, stream: bool = False, workers: int = 1
) -> Work:
    source = data.matpower_case(case, plain) if plain else data.opf_path(case)
    profile = {"period": range(1, hours + 1), "scale": data.load_scales(hours)}
    loaded = gm.load(source, load_profile=profile)

    def work() -> dict[str, float]:
        if not stream:
            tables = _TABLES if plain else ("settlement", "lines", "bus_prices")
            return {"objective": _cleared(loaded, tables, workers=workers).summary["cost"]}
        with tempfile.TemporaryDirectory() as folder:
            cost = gm.clear(loaded, stream=Path(folder, "year")).summary["cost"]
            size = sum(path.stat().st_size for path in Path(folder).rglob("*.parquet"))
        return {"objective": cost, "Parquet MB": size / 1e6}

    return work


def scenarios(case: str, count: int, workers: int) -> Work:
    """The time includes starting the workers."""
    loaded = _load(case)
    return lambda: gm.scenarios(loaded, count=count, workers=workers).summary["mean_cost"]


def commitment(case: str | None, mip_gap: float) -> Work:
    """With no case, a bundled one to warm up on."""
    loaded = gm.load("hull_pricing" if case is None else data.uc_path(case))

    def work() -> dict[str, Any]:
        summary = _cleared(loaded, mip_gap=mip_gap).summary
        if summary["status"] != "optimal":
            raise RuntimeError(f"The search ended at a gap of {summary['mip_gap']:.2%}.")
        return {"objective": summary["cost"], "gap %": 100 * summary["mip_gap"]}

    return work


def book(path: str, **options: Any) -> Work:
    loaded = gm.load(path)
    return lambda: _cleared(loaded, **options).summary["welfare"]


def secure(case: str, limit_penalty: float | None = None) -> Work:
    loaded = _load(case) if limit_penalty else gm.load(data.securable_case(case))

    def work() -> dict[str, Any]:
        result = _cleared(loaded, contingencies="n-1", limit_penalty=limit_penalty)
        return {
            "objective": result.summary["cost"],
            "outages": result.summary["outages"],
            "binding after an outage": int((result.constraints["outage"] != "").sum()),
        }

    return work
