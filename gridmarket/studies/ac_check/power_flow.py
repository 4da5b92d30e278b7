"""Runs pandapower's AC power flow, and reads the answer in the case's own names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.errors import InputError
from gridmarket.formats.foreign import relayed

USUAL_RANGE_PU = (0.9, 1.1)
"""For a bus that states no range of voltage."""
_ITERATIONS = 30


@dataclass(frozen=True)
class AcState:
    buses: pd.DataFrame
    """By bus: `voltage_pu`, `angle_deg`, `min_pu` and `max_pu`. One with no supply has none."""
    branches: pd.DataFrame
    """By branch: `ac_mw` at its from-bus, `mva` at its more loaded end, `loss_mw`, and
    perhaps `rating_mva`, which serves where the market has no limit.
    """


@dataclass(frozen=True)
class Rules:
    distributed_slack: bool
    reactive_limits: bool


def converges(net: Any, rules: Rules, starts: list[dict[str, Any]], notes: list[str]) -> bool:
    """Newton's method, from each of these starting points in turn."""
    import pandapower

    for start in starts:
        try:
            with (
                relayed("pandapower", said := list[str]()),
                np.errstate(all="ignore"),
            ):
                pandapower.runpp(
                    net,
                    calculate_voltage_angles=True,
                    max_iteration=_ITERATIONS,
                    tolerance_mva=1e-6,
                    distributed_slack=rules.distributed_slack,
                    enforce_q_lims=rules.reactive_limits,
                    numba=False,
                    **start,
                )
        except pandapower.LoadflowNotConverged:
            continue
        except (NotImplementedError, ValueError, UserWarning) as error:
            raise InputError(f"pandapower cannot run this power flow: {error}") from None
        notes += said
        return True
    return False


def end_flows(results: pd.DataFrame, near: str, far: str) -> dict[str, np.ndarray]:
    """The columns of `AcState.branches`, from a table of pandapower's with these two ends."""
    p_mw, q_mvar = (
        results[[f"{what}_{end}_{unit}" for end in (near, far)]].to_numpy(dtype=float)
        for what, unit in (("p", "mw"), ("q", "mvar"))
    )
    return {
        "ac_mw": p_mw[:, 0],
        "mva": np.hypot(p_mw, q_mvar).max(axis=1),
        "loss_mw": p_mw.sum(axis=1),
    }
