"""PYPOWER, with its interior-point solver PIPS."""

from typing import Any

from pypower.api import opf, ppoption

from benchmarks.contestants import Work, data


def solve(case: dict[str, Any], dc: bool) -> dict[str, Any]:
    solved = opf(case, ppoption(PF_DC=dc, VERBOSE=0, OUT_ALL=0))
    if not solved["success"]:
        raise RuntimeError("PIPS did not converge.")
    return solved


def one_period(case: str) -> Work:
    loaded = data.matpower_case(case)
    return lambda: float(solve(loaded, dc=True)["f"])
