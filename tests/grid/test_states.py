import numpy as np
import pytest

import gridmarket as gm
from gridmarket.grid.states import GridStates


def test_old_states_give_up_their_factors_and_still_give_their_flows(monkeypatch):
    """Of 40 lines side by side, another is out in each hour, so the rest share 78 MW equally."""
    monkeypatch.setattr("gridmarket.grid.grid._FACTORISED_BUSES", 16)
    hours, names = list(range(1, 41)), [f"line {k}" for k in range(40)]
    case = gm.Case(
        branches={"branch": names, "from_bus": "a", "to_bus": "b", "x_pu": 0.1},
        periods={"period": hours},
        outages={"name": names, "start": hours, "end": hours},
    )
    grids, injection_mw = [], np.array([[78.0, -78.0]])
    for _, grid in GridStates(case).stretches(case.span):
        grid.flows_mw(injection_mw)
        grids.append(grid)
    assert sum("factors" in vars(grid) for grid in grids) < len(grids)
    assert grids[0].flows_mw(injection_mw)[0] == pytest.approx([0] + [2] * 39)
