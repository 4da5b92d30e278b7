"""Small cases that are cut into many tasks, and a strict comparison of results."""

import numpy as np
import pandas as pd

import gridmarket as gm

from .cases import line, make, sell


def assert_identical(one, other):
    assert list(one.tables) == list(other.tables)
    np.testing.assert_equal(dict(one.summary), dict(other.summary))
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True, obj=name)


def triangle(count=12, **parts):
    """Wind and coal behind a weak line, with gas and a peaker at the load, in timestamped hours."""
    periods, dice = pd.date_range("2025-03-01", periods=count, freq="h"), np.random.default_rng(1)
    swing = np.sin(np.arange(count) * 0.9)
    case = make(
        buses=[{"bus": bus, "zone": zone} for bus, zone in zip("abc", "WWE", strict=True)],
        branches=[
            line("a", "c", limit_mw=90, branch="ac", r_pu=0.01),
            line("a", "b", limit_mw=150, branch="ab", r_pu=0.01),
            line("b", "c", limit_mw=150, branch="bc", r_pu=0.01),
        ],
        orders=[
            *(sell("wind", 80, 0, "a"), sell("coal", 150, 20, "a")),
            *(sell("gas", 120, 45, "c"), sell("peaker", 300, 90, "c")),
        ],
        loads=[{"bus": "c", "demand_mw": 1}],
    )
    series = {
        "loads-demand_mw": {"period": periods, "c": 170 + 90 * swing + dice.uniform(0, 9, count)},
        "availability-factor": {"period": periods, "wind": dice.uniform(0, 1, count)},
    }
    return case.replace(series=series, **parts)


def committed(count=12, **parts):
    units = {
        "participant": ["coal", "gas"],
        "committable": True,
        "min_mw": [30, 40],
        "ramp_up_mw_per_h": [35, 200],
        "ramp_down_mw_per_h": [35, 200],
        "startup_cost": [900, 150],
        "no_load_cost_per_h": [50, 200],
        "min_up_h": [3, 5],
        "min_down_h": [2, 3],
        "initial_status_h": [9, -9],
    }
    storage = {"participant": "bat", "bus": "c", "power_mw": 20, "energy_mwh": 70}
    return triangle(count, **{"units": units, "storage": storage} | parts)


class Tally(gm.Plugin):
    """Caps the peaker by what it has made so far, and reports a table of awkward types."""

    def __init__(self, made_mwh=0.0):
        self.made_mwh = made_mwh

    def build(self, model):
        model.constrain("tally", model.output_mw(["peaker"]) <= 300 - self.made_mwh / 10)

    def report(self, solved):
        table = solved.table("participant", ["peaker"], made_mwh=self.made_mwh)
        return {
            "tally": table.assign(
                kind=pd.Categorical(["x"] * len(table)),
                count=pd.array([None, *range(1, len(table))], dtype="Int64"),
                local=table["period"].dt.tz_localize("Europe/Rome"),
            )
        }

    def carry(self, solved, kept):
        made_mw = solved.value(solved.model.output_mw(["peaker"]))
        return Tally(self.made_mwh + 1 + made_mw[:kept].sum())


def stopping_at(share):
    """A `progress` that presses Ctrl-C once this share is done."""

    def progress(_, done):
        if (done or 0) >= share:
            raise KeyboardInterrupt

    return progress
