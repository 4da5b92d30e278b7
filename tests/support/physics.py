"""The DC power flow, by dense algebra and a plain search of the graph."""

from functools import lru_cache
from math import radians

import numpy as np


@lru_cache(maxsize=64)
def rows(case, table):
    return list(getattr(case, table).itertuples(index=False))


def wires(case, out=()):
    """(branch, MW per radian or None for a tie, shift in radians) of each branch that conducts."""
    found = []
    for line in rows(case, "branches"):
        if not line.in_service or line.branch in out:
            continue
        x, r = line.x_pu, line.r_pu
        if case.settings.branch_model == "matpower":
            found.append((line, 100 / x / (line.tap or 1) if x else None, radians(line.shift_deg)))
        elif x or not r:
            found.append((line, 100 * x / (r * r + x * x) if x else None, 0.0))
    return found


def island_of(case, out=()):
    """For each bus, a label that its whole island shares."""
    label = {bus.bus: bus.bus for bus in rows(case, "buses")}
    for line, _, _ in wires(case, out):
        old, new = label[line.from_bus], label[line.to_bus]
        label = {bus: new if own == old else own for bus, own in label.items()}
    return label


def splits(case, out):
    return len(set(island_of(case, out).values())) > len(set(island_of(case).values()))


def single_outages(case):
    """Each branch whose loss islands nothing, as a group of one."""
    return [(line.branch,) for line, _, _ in wires(case) if not splits(case, [line.branch])]


def power_flow(case, injection_mw, out=(), shifts=True):
    """Branches × columns flows for buses × columns injections, balanced at each island's label.

    Ties hold their ends at one angle, and share flow as equal reactances would.
    """
    buses, lines = [bus.bus for bus in rows(case, "buses")], wires(case, out)
    count, place = len(buses), {bus: k for k, bus in enumerate(buses)}
    ends = np.zeros((len(lines), count))
    for k, (line, _, _) in enumerate(lines):
        ends[k, place[line.from_bus]], ends[k, place[line.to_bus]] = 1, -1
    tie = np.array([stiffness is None for _, stiffness, _ in lines], dtype=bool)
    stiffness = np.array([(stiffness or 0.0) / 100 for _, stiffness, _ in lines])
    offset = -100 * stiffness * np.array([shift for _, _, shift in lines]) * shifts
    to_flow = np.hstack([ends * stiffness[:, None], ends * tie[:, None]])
    kept = [place[bus] for bus, label in island_of(case, out).items() if bus != label]
    matrix = np.vstack([(ends.T @ to_flow)[kept], np.hstack([ends[tie], 0 * ends[tie]])])
    wanted = (injection_mw - (ends.T @ offset)[:, None])[kept]
    wanted = np.vstack([wanted, np.zeros((tie.sum(), wanted.shape[1]))])
    found = to_flow @ np.linalg.lstsq(matrix, wanted, rcond=1e-11)[0] + offset[:, None]
    names = [line.branch for line in rows(case, "branches")]
    flows = np.zeros((len(names), wanted.shape[1]))
    flows[[names.index(line.branch) for line, _, _ in lines]] = found
    return flows


def affected(case, out):
    """The branches whose flow the outage can change."""
    island = np.array(list(island_of(case).values()))
    together = island[:, None] == island
    transfers = np.eye(len(island)) - together / together.sum(axis=0)
    probes = np.hstack([transfers, np.zeros((len(island), 1))])
    change = np.abs(power_flow(case, probes, out) - power_flow(case, probes)).max(axis=1)
    return {
        line.branch for line, mw in zip(rows(case, "branches"), change, strict=True) if mw > 1e-8
    }
