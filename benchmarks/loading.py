"""Loading a year of series, beside the time that pandas takes only to read the same files.

Each bus has hourly demand, and one in ten has wind. A case is named by its buses and hours. Times
are CPU seconds, the least of three runs, and each tool runs in a process of its own. Memory is the
rise of that process's peak.
"""

import gc
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import gridmarket as gm
from benchmarks.harness.child import peak_mb
from benchmarks.harness.report import Report, command, require_known

YEAR = "2000x8784"
CASES = {
    "500x8784": (500, 8784),
    "2000x2196": (2000, 2196),
    YEAR: (2000, 8784),
    f"{YEAR}-semicolons": (2000, 8784),
}
_NOISE = 1.25
"""Four times the data may take this much more than four times as long, as runs differ."""


def write_case(folder: Path, bus_count: int, hours: int, style: dict[str, str]) -> float:
    """Write the case, and return the MWh of its demand."""
    random = np.random.default_rng(1)
    buses = [f"b{k}" for k in range(bus_count)]
    farms = [f"wind{k}" for k in range(0, bus_count, 10)]
    period = pd.date_range("2024-01-01", periods=hours, freq="h", name="period")
    demand = pd.DataFrame(random.uniform(5, 200, (hours, bus_count)).round(2), period, buses)
    wind = pd.DataFrame(random.uniform(0, 1, (hours, len(farms))).round(4), period, farms)
    lines = {"branch": buses[1:], "from_bus": buses[:-1], "to_bus": buses[1:]}
    orders = {"participant": farms, "bus": buses[::10], "side": "sell"}
    for name, frame in {
        "branches": pd.DataFrame(lines | {"x_pu": 0.1, "limit_mw": 500}),
        "orders": pd.DataFrame(orders | {"quantity_mw": 3000, "price": 0}),
        "loads-demand_mw": demand.reset_index(),
        "availability": wind.reset_index(),
    }.items():
        frame.to_csv(folder / f"{name}.csv", index=False, **style)
    return float(demand.to_numpy().sum())


def measure(tool: str, folder: Path, style: dict[str, str]) -> tuple[float, float, float]:
    """CPU seconds, MB, and the MWh of demand that was read."""
    gm.load("three_bus")
    before_mb, times_s, rise_mb = peak_mb(), [], 0.0
    for _ in range(3):
        gc.collect()
        start = time.process_time()
        if tool == "pandas":
            read = {file.stem: pd.read_csv(file, **style) for file in folder.glob("*.csv")}
            times_s.append(time.process_time() - start)
            rise_mb = rise_mb or peak_mb() - before_mb
            demand_mwh = read["loads-demand_mw"].iloc[:, 1:].to_numpy().sum()
        else:
            read = gm.load(folder).parts
            times_s.append(time.process_time() - start)
            rise_mb = rise_mb or peak_mb() - before_mb
            demand_mwh = read["loads-demand_mw"].values.sum()
        del read
    return min(times_s), rise_mb, float(demand_mwh)


def main() -> int:
    parser = command(__doc__, list(CASES))
    options = parser.parse_args()
    require_known(parser, options.cases, CASES)
    report, rows = Report("loading", __doc__, ["pandas", "pyarrow"]), {}
    for case in options.cases:
        style = {"sep": ";", "decimal": ","} if case.endswith("semicolons") else {}
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            demand_mwh = write_case(folder, *CASES[case], style)
            row = {"case": case, "files MB": sum(f.stat().st_size for f in folder.iterdir()) / 1e6}
            for tool in ("gridmarket", "pandas"):
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    seconds, rise_mb, read_mwh = pool.submit(measure, tool, folder, style).result()
                if not np.isclose(read_mwh, demand_mwh, rtol=1e-12):
                    raise SystemExit(f"{case}: {tool} read {read_mwh} MWh, not {demand_mwh}.")
                row |= {f"{tool} s": seconds, f"{tool} MB": rise_mb}
        rows[case] = row
        if case.startswith(YEAR):
            ratio = row["gridmarket s"] / row["pandas s"]
            report.target(f"{case}: time over that of pandas", ratio, 5, ours=[], at_most=True)
    report.tables["Loading"] = list(rows.values())
    for case in (case for case in rows if YEAR in rows and not case.startswith(YEAR)):
        for what, column in (("time", "gridmarket s"), ("memory", "gridmarket MB")):
            large, small = (rows[name][column] / rows[name]["files MB"] for name in (YEAR, case))
            title = f"{YEAR}: {what} for each MB of files, over that of {case}"
            report.target(title, large / small, _NOISE, ours=[], at_most=True)
    return report.write(options.out)


if __name__ == "__main__":
    raise SystemExit(main())
