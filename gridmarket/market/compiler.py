"""States the market with its plug-ins, and lets cvxpy reduce it to matrices."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.canonicalization import Canonicalization
from cvxpy.reductions.eliminate_pwl.canonicalizers import CANON_METHODS as KINKS
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver

from gridmarket.case.order_book import OrderBook
from gridmarket.errors import InputError
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Plugin
from gridmarket.market.statement import Role, Statement
from gridmarket.market.touch import Additions
from gridmarket.solvers.program import Program

MAX_STEPS = 20_000_000


class _Matrices(QpSolver):
    """A cvxpy target that accepts bounds, integers and squares together. It never solves."""

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True

    def name(self) -> str:
        return "GRIDMARKET"

    def _unused(self, *_: Any, **__: Any) -> None:
        return None

    import_solver = invert = solve_via_data = cite = _unused


def add_plugins(statement: Statement, plugins: Sequence[Plugin]) -> tuple[MarketModel, Additions]:
    """Let each plug-in state its part. Returns their model, and what the user's have added."""
    model = MarketModel(statement)
    built_in = Additions.of(statement)
    for plugin in plugins:
        try:
            plugin.build(model)
        except InputError as error:
            raise InputError(f"The plug-in {plugin.name}: {error}") from error
        if plugin.audited:  # all of these come before any that states a user's rule
            built_in = Additions.of(statement)
    return model, Additions.of(statement).since(built_in)


def without_kinks(problem: cp.Problem) -> cp.Problem:
    """With `abs`, `pos`, `maximum` and the like as variables, whose constraints come last.

    Left to itself, cvxpy bounds those variables by interval arithmetic, in which inf × 0 can end
    as a bound of 0.
    """
    if KINKS.keys().isdisjoint(problem.atoms()):
        return problem
    linear, _ = Canonicalization(KINKS).apply(problem)
    stated = {own.id for own in problem.constraints}
    constraints = sorted(linear.constraints, key=lambda own: own.id not in stated)
    return cp.Problem(linear.objective, constraints)


def compile_market(
    book: OrderBook, span: range, plugins: Sequence[Plugin] = (), *, rules: bool = True
) -> CompiledMarket:
    """The objective, orders and plug-ins of the welfare problem, as matrices.

    Without `rules`, only the columns that a network acts on: costs and constraints stay in cvxpy.
    """
    per_period = np.count_nonzero(book.case.period_of("orders") < 0) + len(book.link_names)
    if per_period * len(span) > MAX_STEPS:
        raise InputError(
            f"{len(span):,} coupled periods give more than {MAX_STEPS:,} variables. "
            "Roll the horizon with --window."
        )
    statement = Statement(book, span)
    model, added = add_plugins(statement, plugins)
    unit_h = float(statement.calendar.counted_h.mean())
    # These are compiled as constraints only to get their rows, which never reach a solver as such.
    traded, probes = cp.Zero(statement.traded_mw()), added.probes()
    if rules:
        cost, stated = statement.cost(unit_h), [n.constraint for n in statement.named.values()]
    else:
        cost, stated = cp.sum(statement.mw), []
        probes = [cp.Zero(d.variable) for d in statement.declared if d.role >= Role.FLOW]
    problem = cp.Problem(cp.Minimize(cost), [traded, *probes, *stated])
    names = ", ".join(plugin.name for plugin in plugins)
    try:
        data, _, inverse = without_kinks(problem).get_problem_data(_Matrices(), ignore_dpp=True)
    except (cp.SolverError, ValueError) as error:
        raise InputError(
            f"A plug-in ({names}) needs finite data, linear constraints and a cost that is at "
            f"most quadratic: {error}"
        ) from error
    first_column = data["param_prob"].var_id_to_col
    if first_column[statement.mw.id]:
        raise RuntimeError("cvxpy no longer puts the objective's first variable first.")
    whole, rows = _program(data, names), _rows_by_constraint(data)
    if whole.row_upper[rows[traded.id]].any():
        raise InputError("A plug-in trades a constant. Use a variable with equal bounds.")
    quantity = whole.matrix[rows[traded.id][: len(statement.positions) * len(span)]]
    kept = np.ones(whole.height, dtype=bool)
    for constraint in (traded, *probes):
        kept[rows[constraint.id]] = False
    used = np.zeros(whole.width, dtype=bool)
    for constraint in (*probes, *added.constraints):
        used[whole.matrix[rows.get(constraint.id, [])].indices] = True
    place = np.cumsum(kept) - 1
    named = {n: (c, place[rows.get(c.constraint.id, [])]) for n, c in statement.named.items()}
    program = whole.with_only_rows(np.flatnonzero(kept))
    subject, period, role, prefer_zero = _describe_columns(statement, first_column, whole.width)
    shared = np.zeros(program.height, dtype=bool)
    for entry, own in named.values():
        shared[own] = entry.shared
    if (reads := role >= Role.FLOW).any():  # no one participant answers for a flow
        shared |= abs(program.matrix) @ reads > 0
    return CompiledMarket(
        statement=statement,
        model=model,
        plugins=list(plugins),
        touched=added.touched(statement, used, first_column),
        span=span,
        program=program,
        steps=statement.inputs.steps,
        injection=statement.injection_mw(quantity),
        quantity=quantity,
        subject=subject,
        period=period,
        role=role,
        prefer_zero=prefer_zero,
        shared=shared,
        named=named,
        variables=[(v, first_column[v.id]) for v in problem.variables() if v.id in first_column],
        constant_cost=float(inverse[-1]["offset"]) * unit_h,
    )


def _rows_by_constraint(data: Any) -> dict[int, np.ndarray]:
    rows, height = {}, 0
    for constraint in data["param_prob"].constraints:
        rows[constraint.id] = np.arange(height, height + constraint.size)
        height += constraint.size
    return rows


def _program(data: Any, plugins: str) -> Program:
    matrix = sp.csr_array(sp.vstack([data["A"], data["F"]]) if data["n_ineq"] else data["A"])
    matrix.eliminate_zeros()
    row_upper = np.append(data["b"], data["G"])
    row_lower = np.append(data["b"], np.full(data["n_ineq"], -np.inf))
    lower, upper = data["lower_bounds"].copy(), data["upper_bounds"].copy()
    numbers = (row_upper, matrix.data, data["q"], data["P"].data, lower, upper)
    if plugins and (any(np.isnan(values).any() for values in numbers) or np.isinf(data["q"]).any()):
        raise InputError(f"A plug-in ({plugins}) uses a value that is empty or not a number.")
    quadratic = data["P"].diagonal()
    if np.count_nonzero(data["P"].data) > np.count_nonzero(quadratic):
        raise InputError("A plug-in's quadratic cost must be written as a sum of squares.")
    integer, boolean = np.zeros(data["n_var"], dtype=bool), data["bool_vars_idx"]
    integer[data["int_vars_idx"] + boolean] = True
    lower[boolean], upper[boolean] = np.maximum(lower[boolean], 0), np.minimum(upper[boolean], 1)
    return Program(data["q"], quadratic, lower, upper, integer, matrix, row_lower, row_upper)


def _describe_columns(
    statement: Statement, first_column: dict[int, int], width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each column's subject, period and role, and whether it prefers to be zero."""
    subject, period = np.full((2, width), -1)
    role, prefer_zero = np.zeros(width, dtype=np.int8), np.zeros(width, dtype=bool)
    subject[statement.orders.places.steps] = statement.inputs.steps.position
    period[: statement.mw.size] = statement.orders.period
    for declared in statement.declared:
        if (first := first_column.get(declared.variable.id)) is not None:
            own = slice(first, first + declared.variable.size)
            subject[own], period[own] = declared.subject, declared.period
            role[own], prefer_zero[own] = declared.role, declared.prefer_zero
    return subject, period, role, prefer_zero
