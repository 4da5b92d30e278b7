import pandas as pd
import pytest

import gridmarket as gm


@pytest.fixture
def corridor():
    """Cheap wind and coal in the west, and dear gas in the east, behind two 50 MW lines."""
    return gm.Case(
        buses={"bus": ["w", "e"], "zone": ["west", "east"]},
        branches={
            "branch": ["a", "b"],
            "from_bus": "w",
            "to_bus": "e",
            "x_pu": 0.1,
            "limit_mw": 50,
        },
        orders={
            "participant": ["wind", "coal", "gas", "gas"],
            "bus": ["w", "w", "e", "e"],
            "side": "sell",
            "quantity_mw": [100, 200, 60, 40],
            "price": [0, 20, 50, 70],
        },
        loads={"bus": ["w", "e"], "demand_mw": [40, 120]},
        availability={"participant": ["wind"], "factor": [0.5]},
    )


@pytest.fixture
def assert_same():
    def check(one, other):
        assert list(one.tables) == list(other.tables)
        for name, table in one.tables.items():
            pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)

    return check
