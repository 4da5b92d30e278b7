"""Runs every benchmark, and then lists what was skipped, which targets were missed, and any faults.

Only a fault, which is a wrong answer or a crash, makes the exit code 1.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from benchmarks.harness.race import ROOT
from benchmarks.harness.report import OUT, require_known

QUICK_OPTIONS = {
    "comparison": "",
    "peers": "--repeats 1 --cases 118_ieee --contestants gridmarket egret-ptdf-highs pypower",
    "bare": "--repeats 1 --cases 14_ieee",
    "horizon": "--repeats 1 --cases year --network 14_ieee",
    "commitment": "--cases rts_gmlc/2020-08-12 --contestants gridmarket",
    "security": "--repeats 1 --cases 118_ieee --contestants gridmarket pypsa-choose",
    "books": "--repeats 1 --cases italy_2025-04-01",
    "planning": "--repeats 1 --cases plain n-1 outages --hours 12",
    "planning_commitment": "--cases texas fortnight --hours 2",
    "workers": "--repeats 1 --cases plain --hours 48",
    "losses": "--cases 14_ieee",
    "sweeps": "--cases three_bus",
    "forecast": "--cases iex italy",
    "loading": "--cases 500x8784",
    "impact": "--repeats 1 --hours 2",
    "memory": "--cases clear --hours 24",
    "proof": "--cases batteries --hours 36",
}
"""Every benchmark, with the options that make it small."""
_HEADINGS = {"skipped": "Skipped", "missed": "Targets missed", "faults": "Faults"}


def _run(name: str, options: list[str], folder: Path) -> dict[str, list[str]]:
    """The benchmark's remarks under each heading."""
    saved = folder / f"{name}.json"
    saved.unlink(missing_ok=True)  # lest a crash leave an earlier run to speak for this one
    line = [sys.executable, "-m", f"benchmarks.{name}", "--out", str(folder), *options]
    code = subprocess.run(line, cwd=ROOT).returncode
    record = json.loads(saved.read_text()) if saved.exists() else {}
    remarks = {kind: record.get(kind, []) for kind in _HEADINGS}
    if code and not remarks["faults"]:
        remarks["faults"] = [f"ended with the exit code {code}"]
    return remarks


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(QUICK_OPTIONS))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that all runs")
    parser.add_argument("--out", type=Path, help="the folder to write to")
    options = parser.parse_args()
    require_known(parser, options.names, QUICK_OPTIONS)
    folder = (options.out or (OUT / "quick" if options.quick else OUT)).absolute()
    remarks = {
        name: _run(name, QUICK_OPTIONS[name].split() if options.quick else [], folder)
        for name in options.names or QUICK_OPTIONS
    }
    print(f"# Summary\n\nThe tables are in {folder}.")
    if options.quick:
        print("The targets are set for the full sizes, so none is listed as missed.")
    for kind, heading in _HEADINGS.items():
        lines = [f"- {name}: {line}" for name, found in remarks.items() for line in found[kind]]
        if not (options.quick and kind == "missed"):
            print(f"\n## {heading}\n", *(lines or ["None."]), sep="\n")
    return int(any(found["faults"] for found in remarks.values()))


if __name__ == "__main__":
    raise SystemExit(main())
