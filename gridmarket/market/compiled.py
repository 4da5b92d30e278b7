"""The welfare problem compiled to matrices, ready for any network model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver

from gridmarket.case.arrays import membership
from gridmarket.case.order_book import Links, OrderBook, Positions, Steps
from gridmarket.errors import InputError
from gridmarket.market.model import MarketModel, Named
from gridmarket.market.plugin import Plugin
from gridmarket.solvers.program import Program

MAX_STEPS = 20_000_000


@dataclass(frozen=True)
class CompiledMarket:
    """A compiled `MarketModel`. Its objective is cost − benefit per hour, so duals are per MWh.

    The first columns are the steps, then the links. Rows of `injection` and `quantity` run over
    buses and positions within each period.
    """

    model: MarketModel
    plugins: dict[Plugin, np.ndarray]
    """Each plug-in, and the positions whose quantities it used."""
    program: Program
    steps: Steps
    links: Links
    positions: Positions
    injection: sp.csr_array
    quantity: sp.csr_array
    owner: np.ndarray
    """Each column's position, or −1."""
    period: np.ndarray
    prefer_zero: np.ndarray
    shared: np.ndarray
    """Which rows are market-wide limits."""
    named: dict[str, tuple[Named, np.ndarray]]
    """Each constraint, and its rows."""
    variables: list[tuple[Any, int]]
    """Each cvxpy variable, and its first column."""
    constant_cost: float

    @property
    def period_count(self) -> int:
        return len(self.model.periods)

    @property
    def link_columns(self) -> slice:
        return slice(len(self.steps), len(self.steps) + self.links.min_mw.size)

    def columns_of(self, variable: Any) -> np.ndarray:
        """The columns of a variable's entries, in its shape."""
        first = next(column for other, column in self.variables if other is variable)
        return first + np.arange(variable.size).reshape(variable.shape, order="F")


class _Matrices(QpSolver):
    """A cvxpy target that accepts bounds, integers and squares together. It never solves."""

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True

    def name(self) -> str:
        return "GRIDMARKET"

    def _unused(self, *_: Any, **__: Any) -> None:
        return None

    import_solver = invert = solve_via_data = cite = _unused


def stated_costs(steps: Steps, links: Links) -> tuple[np.ndarray, np.ndarray]:
    """The price and slope of the first columns, as the case states them."""
    price = np.concatenate([steps.sign * steps.price, links.price.ravel(), [0.0]])
    return price, np.concatenate([steps.sign * steps.slope, links.price_slope.ravel(), [0.0]])


def compile_market(book: OrderBook, span: range, plugins: Sequence[Plugin] = ()) -> CompiledMarket:
    """State the welfare problem for these periods, and let cvxpy reduce it to matrices."""
    per_period = np.count_nonzero(book.case.period_of("orders") < 0) + len(book.link_names)
    if per_period * len(span) > MAX_STEPS:
        raise InputError(
            f"{len(span):,} coupled periods give more than {MAX_STEPS:,} variables. "
            "Roll the horizon with --window."
        )
    model = MarketModel(book, span)
    used = {}
    for plugin in plugins:
        try:
            plugin.build(model)
        except InputError as error:
            raise InputError(f"The plug-in {plugin.name}: {error}") from error
        used[plugin], model._used = np.concatenate([np.zeros(0, int), *model._used]), []
    steps, links, mw = model._steps, model._links, model._mw
    price, slope = stated_costs(steps, links)
    cost_per_h = price @ mw + (slope / 2) @ cp.square(mw) if slope.any() else price @ mw
    if model._costs:
        cost_per_h += cp.sum(cp.hstack(model._costs)) / model.period_hours
    count = len(model._positions)
    cell = np.append(steps.period * count + steps.position, np.zeros(mw.size - len(steps), int))
    traded_mw = membership(cell, max(count * len(span), 1), np.arange(mw.size) < len(steps)) @ mw
    for period, position, extra_mw in model._trades:
        traded_mw += membership(period * count + position, count * len(span)) @ extra_mw
    # This is compiled as a constraint only to get its rows, which never reach a solver as such.
    traded = traded_mw == 0
    constraints = [traded, *(named.constraint for named in model._named.values())]
    problem = cp.Problem(cp.Minimize(cost_per_h), constraints)
    try:
        data, _, inverse = problem.get_problem_data(_Matrices(), ignore_dpp=True)
    except (cp.SolverError, ValueError) as error:
        names = ", ".join(plugin.name for plugin in plugins)
        raise InputError(
            f"A plug-in ({names}) needs finite data, linear constraints and a cost that is at "
            f"most quadratic: {error}"
        ) from error
    return _market(book, model, used, problem, traded, data, inverse[-1]["offset"])


def _market(
    book: OrderBook,
    model: MarketModel,
    plugins: dict[Plugin, np.ndarray],
    problem: Any,
    traded: Any,
    data: Any,
    offset: Any,
) -> CompiledMarket:
    compiled, width = data["param_prob"], data["n_var"]
    if compiled.var_id_to_col[model._mw.id]:
        raise RuntimeError("cvxpy no longer puts the objective's first variable first.")
    rows, height = {}, 0
    for constraint in compiled.constraints:
        rows[constraint.id] = np.arange(height, height + constraint.size)
        height += constraint.size
    matrix = sp.csr_array(sp.vstack([data["A"], data["F"]]) if data["n_ineq"] else data["A"])
    matrix.eliminate_zeros()
    upper = np.append(data["b"], data["G"])
    lower = np.append(data["b"], np.full(data["n_ineq"], -np.inf))
    if upper[rows[traded.id]].any():
        raise InputError("A plug-in trades a constant. Use a variable with equal bounds.")
    kept = np.ones(height, dtype=bool)
    kept[rows[traded.id]] = False
    place = np.cumsum(kept) - 1
    named = {n: (c, place[rows.get(c.constraint.id, [])]) for n, c in model._named.items()}
    shared = np.zeros(kept.sum(), dtype=bool)
    for entry, own in named.values():
        shared[own] = entry.shared
    numbers = (
        upper,
        matrix.data,
        data["q"],
        data["P"].data,
        data["lower_bounds"],
        data["upper_bounds"],
    )
    if plugins and (any(np.isnan(values).any() for values in numbers) or np.isinf(data["q"]).any()):
        names = ", ".join(plugin.name for plugin in plugins)
        raise InputError(f"A plug-in ({names}) uses a value that is empty or not a number.")
    quadratic = data["P"].diagonal()
    if np.count_nonzero(data["P"].data) > np.count_nonzero(quadratic):
        raise InputError("A plug-in's quadratic cost must be written as a sum of squares.")
    integer = np.zeros(width, dtype=bool)
    integer[data["int_vars_idx"] + data["bool_vars_idx"]] = True
    least, most = data["lower_bounds"].copy(), data["upper_bounds"].copy()
    boolean = data["bool_vars_idx"]
    least[boolean], most[boolean] = np.maximum(least[boolean], 0), np.minimum(most[boolean], 1)
    program = Program(
        data["q"],
        quadratic,
        least,
        most,
        integer,
        matrix[np.flatnonzero(kept)],
        lower[kept],
        upper[kept],
    )
    steps, links, positions = model._steps, model._links, model._positions
    owner, period = np.full(width, -1), np.zeros(width, dtype=int)
    owner[: len(steps)] = steps.position
    period[: len(steps) + links.min_mw.size] = np.append(
        steps.period, np.indices(links.min_mw.shape)[0]
    )
    prefer_zero = np.zeros(width, dtype=bool)
    for declared in model._declared:
        if (first := compiled.var_id_to_col.get(declared.variable.id)) is not None:
            own = slice(first, first + declared.variable.size)
            owner[own], period[own] = declared.owner, declared.period
            prefer_zero[own] = declared.prefer_zero
    quantity = matrix[rows[traded.id][: len(positions) * len(model.periods)]]
    columns = compiled.var_id_to_col
    return CompiledMarket(
        model,
        plugins,
        program,
        steps,
        links,
        positions,
        _injection(book, positions, links, quantity, len(steps)),
        quantity,
        owner,
        period,
        prefer_zero,
        shared,
        named,
        [(v, columns[v.id]) for v in problem.variables() if v.id in columns],
        float(offset) * model.period_hours,
    )


def _injection(
    book: OrderBook, positions: Positions, links: Links, quantity: sp.csr_array, first_link: int
) -> sp.csr_array:
    """injection = sold − bought + (1 − loss_fraction) × links in − links out."""
    starts = np.arange(len(links.min_mw))[:, None] * book.bus_count
    height = len(starts) * book.bus_count
    sign = np.tile(positions.sign, len(starts))
    injection = membership((starts + positions.bus).ravel(), height, sign) @ quantity
    if size := links.min_mw.size:
        cells = np.append(starts + book.link_from, starts + book.link_to)
        shares = np.append(np.full(size, -1.0), 1 - links.loss_fraction)
        columns = np.tile(first_link + np.arange(size), 2)
        injection += sp.csr_array((shares, (cells, columns)), injection.shape)
    return injection
