"""Egret on Pyomo, with Cbc or HiGHS."""

import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

from egret.models import dcopf
from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers import matpower_parser, pglib_uc_parser
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs
from pyomo.opt import OptSolver, SolverFactory

from benchmarks.contestants import Work, data

_FORMS = {"ptdf": dcopf.create_ptdf_dcopf_model, "angle": dcopf.create_btheta_dcopf_model}


class _KeptHighs(OptSolver):
    """Pyomo's persistent HiGHS, in the one class that Egret accepts from round to round."""

    def __init__(self) -> None:
        super().__init__(type="highs")
        self._kept = SolverFactory("highs")

    def solve(self, *model: Any, **settings: Any) -> Any:
        return self._kept.solve(*model, **settings)


def one_period(case: str, form: str, solver: str) -> Work:
    if solver == "cbc" and not shutil.which("cbc"):
        raise ModuleNotFoundError("The solver cbc is not installed")
    model_data = matpower_parser.create_ModelData(str(data.opf_path(case)))
    for _, generator in model_data.elements("generator"):
        terms = generator["p_cost"]["values"]
        if terms.get(2) == 0:  # Cbc refuses a quadratic term, even one of zero
            del terms[2]

    def work() -> float:
        chosen = _KeptHighs() if solver == "highs" else solver
        solved = dcopf.solve_dcopf(
            model_data, chosen, solver_tee=False, dcopf_model_generator=_FORMS[form]
        )
        return solved.data["system"]["total_cost"]

    return work


def commitment(case: str | None, mip_gap: float) -> Work:
    """Build and solve alone: no prices, and no schedule read back."""
    if case is None:
        model_data = _first_hours("rts_gmlc/2020-08-12", 2)
    else:
        model_data = pglib_uc_parser.create_ModelData(str(data.uc_path(case)))

    def work() -> dict[str, float]:
        solver = Highs()
        solver.config.mip_gap, solver.config.load_solution = mip_gap, False
        found = solver.solve(create_tight_unit_commitment_model(model_data))
        if found.termination_condition != TerminationCondition.optimal:
            raise RuntimeError(f"HiGHS ended with {found.termination_condition.name}.")
        cost = found.best_feasible_objective
        return {"objective": cost, "gap %": 100 * (1 - found.best_objective_bound / cost)}

    return work


def _first_hours(case: str, hours: int) -> Any:
    instance = json.loads(data.uc_path(case).read_text())
    for part in (instance, *instance["renewable_generators"].values()):
        part.update({key: v[:hours] for key, v in part.items() if isinstance(v, list)})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "short.json")
        path.write_text(json.dumps(instance | {"time_periods": hours}))
        return pglib_uc_parser.create_ModelData(str(path))
