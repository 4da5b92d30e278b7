"""pandapower's cost rows as convex curves over an element's own `p_mw`."""

import re
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from gridmarket.errors import InputError
from gridmarket.formats.pandapower.net import Elements, Net
from gridmarket.formats.text import parse_json

SELLERS = ("ext_grid", "gen", "sgen")
BUYERS = ("load", "storage")
_SLOPE_ROUNDING = 1e-4
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


@dataclass(frozen=True)
class Cost:
    """Cost per hour: `constant` at 0 MW, then `slopes` that change at `breaks_mw`, + c2 p²."""

    slopes: tuple[float, ...] = (0.0,)
    breaks_mw: tuple[float, ...] = ()
    c2: float = 0.0
    constant: float = 0.0
    timed_slope: tuple[float, ...] = ()
    """In each period, where a controller sets the one slope."""

    def steps(self, low_mw: np.ndarray, high_mw: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """(least MW, most MW, slope) of steps that add up to any output in each period's range.

        Each step counts from the point of its segment nearest to 0 MW, so no offset is needed.
        """
        edges = (-inf, *self.breaks_mw, inf)
        steps: list[tuple[np.ndarray, ...]] = []
        for start, end, slope in zip(edges, edges[1:], self.slopes, strict=False):
            zero = min(max(0.0, start), end)
            low, high = (np.minimum(np.maximum(mw, start), end) - zero for mw in (low_mw, high_mw))
            steps.append((low, high, np.array(self.timed_slope or [slope])))
        return [step for step in steps if step[0].any() or step[1].any()] or steps[:1]


def read_costs(net: Net) -> dict[str, Cost]:
    """The active-power cost of each element that has one, by label."""
    poly, pwl = net["poly_cost"], net["pwl_cost"]
    pwl = pwl.select(pwl.text("power_type") != "q")
    costs: dict[str, Cost] = {}
    for rows, curves in ((poly, _polynomials(poly)), (pwl, _piecewise(pwl))):
        kinds = rows.text("et")
        known = (*SELLERS, *BUYERS, "dcline")
        rows.refuse(~np.isin(kinds, known), f"et must be one of {', '.join(known)}.")
        labels = kinds + ":" + rows.text("element")
        for position, (label, curve) in enumerate(zip(labels, curves, strict=True)):
            if label in costs:
                raise rows.error(position, f"{label} already has a cost row.")
            costs[label] = curve
        present = {label for kind in set(kinds) for label in net[kind].labels}
        net.note(
            "cost-without-element",
            "These have a cost row but are not in the net",
            [label for label in labels if label not in present],
        )
    return costs


def _polynomials(rows: Elements) -> list[Cost]:
    # pandapower negates a consumer's power and all three coefficients, so only cp1 keeps its sign.
    sign = np.where(np.isin(rows.text("et"), SELLERS), 1.0, -1.0)
    terms = zip(
        rows.number("cp1_eur_per_mw", 0.0),
        sign * rows.number("cp2_eur_per_mw2", 0.0),
        sign * rows.number("cp0_eur", 0.0),
        rows.timed("cp1_eur_per_mw", 0.0).T,
        rows.controlled("cp1_eur_per_mw"),
        strict=True,
    )
    return [Cost((c1,), (), c2, c0, tuple(by) if timed else ()) for c1, c2, c0, by, timed in terms]


def _piecewise(rows: Elements) -> list[Cost]:
    curves = []
    for position, points in enumerate(rows.cells("points")):
        segments = _segments(points)
        if segments is None:
            raise rows.error(position, "points must be a list of [from MW, to MW, slope].")
        start, end, slope = segments.T
        if (start > end).any() or not np.allclose(start[1:], end[:-1], rtol=1e-9, atol=1e-9):
            raise rows.error(position, "each segment must rise from where the last one ended.")
        # Cost is slope × MW along the first segment; walk from there to 0 MW.
        breaks_mw = end[:-1]
        constant = np.diff(slope) @ np.maximum(-breaks_mw, 0)
        curves.append(Cost(tuple(slope), tuple(breaks_mw), 0.0, constant))
    return curves


def _segments(points: Any) -> np.ndarray | None:
    try:
        if isinstance(points, str):  # a workbook holds the list as Python prints it
            text = _NUMPY_SCALAR.sub(r"\1", points).replace("(", "[").replace(")", "]")
            points = parse_json(text, "points")
        segments = np.array(points, dtype=float)
    except (InputError, TypeError, ValueError, OverflowError):
        return None
    shaped = segments.ndim == 2 and segments.shape[1] == 3 and len(segments) > 0
    return segments if shaped and np.isfinite(segments).all() else None


def check_convex(elements: Elements, position: int, cost: Cost) -> None:
    """Refuse a marginal cost that falls: no price supports such a curve."""
    if cost.c2 < 0:
        bound = "at least" if elements.kind in SELLERS else "at most"
        cause = f"its cost is not convex. For a {elements.kind}, cp2_eur_per_mw2 must be {bound} 0."
        raise elements.error(position, cause)
    if any(b < a - _SLOPE_ROUNDING for a, b in zip(cost.slopes, cost.slopes[1:], strict=False)):
        raise elements.error(position, "its cost is not convex: the slopes in pwl_cost must rise.")
