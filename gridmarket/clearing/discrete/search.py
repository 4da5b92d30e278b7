"""The search over integer decisions, with a true bound.

A MILP that never overstates cost proposes the decisions. Each proposal is then cleared exactly,
which finds the line limits and tangents that the MILP still lacks.
"""

import logging
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridmarket.clearing.control import RunControl
from gridmarket.clearing.discrete.curves import steepness
from gridmarket.clearing.discrete.diving import (
    LONG_PERIODS,
    Dive,
    by_days,
    neighbourhood,
    switched_mw,
)
from gridmarket.clearing.discrete.master import Master
from gridmarket.clearing.discrete.relaxation import PRIMED_ROWS, Relaxation, relax
from gridmarket.clearing.discrete.responses import Responses
from gridmarket.clearing.limit_loop import LimitLoop, Optimum
from gridmarket.clearing.price_choice import Conditions, choose_prices, supporting
from gridmarket.market.solved import SolvedModel
from gridmarket.solvers import highs, named
from gridmarket.solvers.presolve import Reducing, implied
from gridmarket.solvers.program import Basis, Infeasible, Program, Solution
from gridmarket.timing import timed
from gridmarket.tolerances import GAP_ROUNDING, LEAK_MW, NEARLY_WHOLE

_log = logging.getLogger(__name__)

_MOST_DIVES = 4
"""Each learns the limits that the last one's schedule passed, and few need more."""
_NEIGHBOURHOODS = (1, 5, 24)
"""The periods that are freed around each doubtful decision, the quickest search first."""
_NEIGHBOURHOOD_NODES = 300
"""Such a search is for a better schedule, not for a proof, so it is cut short."""
_ROOT_NODES = 2
"""With a limit of one node, HiGHS stops before it has made any cut."""
_MOST_BRANCHES = 400
"""Each branch on a leaking binary is a whole MILP. After so many, the bound stays as it is."""


class Candidate(SolvedModel):
    """One set of integer decisions, cleared exactly.

    `welfare` is over the horizon, less constants. `facts` join the summary if it is chosen.
    """

    def __init__(self, search: "Search", solution: Solution) -> None:
        loop = search.loop
        super().__init__(loop.market, solution.x, solution.y, loop.prices(solution.y))
        self._search = search
        self.cost = loop.cost(solution.x)
        self.conditions: Conditions | None = None
        self.welfare = -self.cost * loop.market.unit_h
        self.facts: dict[str, float] = {}

    def reported_prices(self) -> np.ndarray:
        """The prices that a result would show. `prices` are any valid ones, and cost nothing."""
        loop = self._search.loop
        return loop.prices(choose_prices(loop, self._search.cleared_at(self.x), self.conditions).y)

    def steepness(self, period: int, bus: int, way: int, reach_mw: float) -> float:
        """Where prices are monotone: the most that this price can rise (`way` +1) or fall (−1) for
        each MW of supply taken away or added anywhere, up to `reach_mw`.
        """
        cell = period * self.prices.shape[1] + bus
        scale = self._market.scale[period]
        price = self.prices[period, bus] * scale
        return steepness(self._market, self.x, price, cell, way, reach_mw) / scale

    def require(self, volumes_mw: sp.csr_array, at_least: np.ndarray) -> bool:
        """Whether valid prices exist with `volumes_mw` @ prices.ravel() ≥ `at_least`.

        If so, the prices reported for this candidate will meet these conditions.
        """
        conditions = (sp.csr_array(volumes_mw), np.asarray(at_least, dtype=float))
        met = supporting(self._search.loop, self._search.cleared_at(self.x), conditions) is not None
        if met:
            self.conditions = conditions
        return met


class Search:
    """What `Plugin.choose` works with.

    `prices_are_monotone` is true where more supply can raise no price and periods are separate
    once the integer decisions are made.
    """

    def __init__(
        self,
        loop: LimitLoop,
        control: RunControl,
        mip_gap: float,
        responses: Responses,
        start: np.ndarray | None = None,
        basis: Basis | None = None,
    ) -> None:
        """`start` is a schedule to begin from, and `basis` that of a like market's relaxation."""
        self.loop, self.control, self._start = loop, control, start
        market = loop.market
        program = market.program
        self.model = market.model
        self._whole = np.flatnonzero(program.integer)
        control.tell("Solving the relaxation")
        self._implied = implied(loop.market_part)
        self._decided = not np.isnan(self._implied[self._whole]).any()
        self._last: tuple[bytes, Optimum] | None = None
        if self._decided:
            optimum = self.cleared_at(self._implied)
            self.relaxed = Relaxation(optimum, loop.cost(optimum.x), exact=False)
        else:
            with timed(_log, "Relax %d integer decisions", len(self._whole)):
                self.relaxed = relax(loop, control, responses, mip_gap, basis)
        relaxed_x, self._bound = self.relaxed.optimum.x, self.relaxed.bound
        self._stake = responses.stake(relaxed_x)
        self._large = len(self._whole) > highs.MANY_BINARIES
        self._wanted_gap = mip_gap
        self._master = Master(loop, self.relaxed.optimum)
        self._last_bound, self._branches = self._bound, 0
        self._strict = loop.solver.strict
        continuous = (~program.integer & (program.lower < program.upper))[program.matrix.indices]
        simple = not continuous.any() and not (market.statement.inputs.links.delivered != 1).any()
        self.prices_are_monotone = simple and not len(loop.network.names)

    @property
    def stopped(self) -> bool:
        """Whether the time is up, or the user has interrupted."""
        return self.control.stopped

    @property
    def has_time_limit(self) -> bool:
        return self.control.limited

    def gap(self, candidate: Candidate) -> float:
        """How much better a schedule could be, as a share of what the decisions can change."""
        return float(max(candidate.cost - self._bound, 0.0) / self._stake)

    def proved(self, candidate: Candidate) -> bool:
        """Whether this is within the gap asked for of every schedule not yet excluded."""
        return self.gap(candidate) <= self._wanted_gap + GAP_ROUNDING

    @property
    def bound(self) -> float:
        """The least that any schedule can cost, as far as that is proved."""
        return self._bound

    def assume(self, bound: float) -> None:
        """Take a bound that was proved for this problem elsewhere."""
        self._bound = max(self._bound, bound)

    def begin_from(self, candidate: Candidate) -> None:
        self._start = candidate.x

    def tell(self, text: str) -> None:
        """Show progress."""
        self.control.tell(text)

    def exclude(
        self, candidate: Candidate, variable: Any = None, effect: np.ndarray | None = None
    ) -> None:
        """Rule out a candidate's binaries: at least one must flip.

        With an `effect` between 0 and 1 for each entry of `variable`, the effects of the flips must
        add up to 1, which rules out its like as well.
        """
        weights = np.zeros(self.loop.market.program.width)
        weights[self._whole] = np.where(candidate.x[self._whole] > 0.5, -1.0, 1.0)
        if effect is not None:
            weights[self.loop.market.columns_of(variable)] *= effect
        self._master.cuts.append((weights, 1.0 + weights[weights < 0].sum()))

    def best(
        self, variable: Any = None, fixed: np.ndarray | None = None, nodes: int | None = None
    ) -> Candidate | None:
        """The best schedule not excluded, or None. `fixed` holds the entries that are not NaN.

        With `nodes`, one search of that size gives a good schedule, and a weaker but true bound.
        """
        market = self.loop.market
        decided = self._decided and not self._master.cuts
        held = self._implied.copy() if decided else np.full(market.program.width, np.nan)
        if fixed is not None:
            held[market.columns_of(variable)] = fixed
        return self.best_holding(held, nodes)

    def best_holding(self, held: np.ndarray, nodes: int | None = None) -> Candidate | None:
        """`best`, with a value or NaN for each column of the market."""
        if not np.isnan(held[self._whole]).any():
            found_exactly = self._evaluate(held)
            self._last_bound = found_exactly.cost if found_exactly else np.inf
            return found_exactly
        allowed = self._wanted_gap * self._stake
        unrestricted = np.isnan(held).all() and not self._master.cuts
        best = self._first_guess(allowed) if unrestricted else None
        return self._improved(best, held, allowed, nodes)

    def _improved(
        self, best: Candidate | None, held: np.ndarray, allowed: float, nodes: int | None
    ) -> Candidate | None:
        """Clear the MILP's proposals until the best is within `allowed` of its bound."""
        free = bool(np.isnan(held).all())
        bound, cleared = self._bound, dict[bytes, bool]()
        while best is None or (best.cost - bound > allowed and not self.stopped):
            found = self._proposal(held, allowed, best, nodes)
            bound = max(bound, found.bound + self._master.constant)
            if free:
                self._bound = bound
            if found.x is None:
                break
            if (key := np.rint(found.x[self._whole]).astype(int).tobytes()) in cleared:
                if not (cleared[key] or self._strict):
                    self._strict = True  # the MILP keeps proposing what misses by a hair
                    continue
                if self._leak(found.x) is not None:
                    return self._branched(held, found.x, best, bound)
                break
            candidate = self._evaluate(found.x)
            best, cleared[key] = _better(best, candidate), candidate is not None
            if nodes and best is not None:
                break
        self._last_bound = bound
        return best

    def _proposal(
        self, held: np.ndarray, allowed: float, best: Candidate | None, nodes: int | None
    ) -> highs.Incumbent:
        """If the MILP has no schedule left, none is better than `best`."""
        settings = {"mip_max_nodes": nodes} if nodes else {}
        with suppress(Infeasible):
            return self._solve_master(held, allowed, best, **settings)
        return highs.Incumbent(None, np.inf if best is None else best.cost - self._master.constant)

    def _leak(self, x: np.ndarray) -> int | None:
        """The binary that lets most through while it passes for whole, if that is a real amount."""
        size = switched_mw(self.loop.market.program)[self._whole]
        leak = np.abs(x[self._whole] - np.rint(x[self._whole])) * size
        least_mw = 0.0 if self._strict else LEAK_MW
        return int(self._whole[leak.argmax()]) if leak.max() > least_mw else None

    def _branched(
        self, held: np.ndarray, x: np.ndarray, best: Candidate | None, bound: float
    ) -> Candidate | None:
        """Settle a leaking binary by bounds, which are exact."""
        column, bounds = self._leak(x), []
        assert column is not None
        for value in (np.ceil(x[column]), np.floor(x[column])):
            self._branches += 1
            if self._branches > _MOST_BRANCHES or (best and self.stopped):
                bounds.append(bound)
                continue
            narrower = held.copy()
            narrower[column] = value
            best = _better(best, self.best_holding(narrower))
            bounds.append(self._last_bound)
        self._last_bound = max(bound, min(bounds))
        if np.isnan(held).all():
            self._bound = self._last_bound
        return best

    def relaxation(self) -> Optimum:
        """The relaxation to full accuracy. Call it before any search."""
        self._last = None
        return self.relaxed.optimum if self.relaxed.exact else self.loop.solve()

    def _solve_master(
        self, held: np.ndarray, allowed: float, best: Candidate | None, **settings: Any
    ) -> highs.Incumbent:
        master, control, solver = self._master.program(held), self.control, self.loop.solver.solver
        if self._master.understates:
            allowed /= 2  # the other half is for what the tangents understate
        if solver not in (None, "HIGHS", "CLARABEL"):
            return named.solve_mixed_by_name(
                master, solver, allowed, control.seconds_left, needs_point=best is None
            )
        seconds = np.inf if best is None else control.seconds_left
        start, whole_problem = None, np.isnan(held).all()
        exact = not (self._master.understates or len(self.loop.network.names))
        if best is not None:
            start = np.full(master.width, np.nan)
            start[self._whole] = best.x[self._whole]

        def watch(cost: float, bound: float) -> bool:
            # The bound of a search with decisions held says nothing about the whole. Nor does the
            # cost of a schedule that has yet to meet the limits and curves that the MILP lacks.
            bound = max(bound + self._master.constant if whole_problem else -np.inf, self._bound)
            known = min(cost if exact else np.inf, best.cost if best else np.inf)
            found = best is not None or bool(np.isfinite(cost))
            if found:
                control.note_schedule()
                self._tell_gap(known - bound)
            # A stop waits for the first schedule, so that there is one to return.
            return control.stopped and found

        if self._strict:
            settings |= highs.STRICT
        if self._large:
            settings |= {"mip_find_analytic_centre": False}
        with timed(_log, "Branch on %d free decisions", np.isnan(held[self._whole]).sum()):
            return highs.solve_mixed(
                master, gap=allowed, seconds=seconds, start=start, watch=watch, **settings
            )

    def _tell_gap(self, excess: float) -> None:
        if np.isfinite(excess):
            self.tell(f"Searching: the best schedule is within {max(excess, 0) / self._stake:.3%}")
        else:
            self.tell("Searching: a schedule is found, and its gap is not yet known")

    def _first_guess(self, allowed: float) -> Candidate | None:
        """For a large problem: dive, then search ever further around the best schedule."""
        best = None if self._start is None else self._evaluate(self._start)
        if not self._large or self._enough(best):
            return best
        huge = self.loop.market.program.height > PRIMED_ROWS
        if self.relaxed.exact or self.relaxed.basis is not None:
            best = self._rounded(best, allowed, huge)
        if best and not self._enough(best) and not huge and self.gap(best) < 3 * self._wanted_gap:
            best = self._cut_at_root(best, allowed)
        return self._nearby(best, allowed, huge)

    def _rounded(self, best: Candidate | None, allowed: float, huge: bool) -> Candidate | None:
        """The largest problems and long horizons are rounded up in stages first."""
        long = self.loop.market.period_count > LONG_PERIODS
        if (huge or long) and not (best and long):
            best = self._dive(best, allowed, quick=True)
        if best and long:
            return self._by_days(best, allowed)
        return best if self._enough(best) else self._dive(best, allowed)

    def _nearby(self, best: Candidate | None, allowed: float, huge: bool) -> Candidate | None:
        """Search ever further around where the best schedule and the relaxation differ."""
        market = self.loop.market
        relaxed_x, nearest_x = self.relaxed.optimum.x, np.rint(self.relaxed.optimum.x)
        relaxed_x = np.where(np.abs(relaxed_x - nearest_x) < NEARLY_WHOLE, nearest_x, relaxed_x)
        for reach in _NEIGHBOURHOODS:
            if self._enough(before := best):
                break
            held = neighbourhood(market, relaxed_x, best.x if best else nearest_x, reach)
            target = self._bound + 0.999 * allowed - self._master.constant
            with suppress(Infeasible):
                settings = {"objective_target": target, "mip_max_nodes": _NEIGHBOURHOOD_NODES}
                x = self._solve_master(held, allowed / 10, best, **settings).x
                best = _better(best, None if x is None else self._evaluate(x))
            if best and before and before.cost - best.cost < allowed / 20 and not huge:
                break  # it is the bound that falls short
        return best

    def _cut_at_root(self, best: Candidate, allowed: float) -> Candidate | None:
        """Raise the bound by cuts alone. Near the gap, that is quicker than a better schedule."""
        free = np.full(self.loop.market.program.width, np.nan)
        settings = highs.BRANCH_ONLY | {"mip_max_nodes": _ROOT_NODES}
        with suppress(Infeasible):
            found = self._solve_master(free, allowed, best, **settings)
            self.assume(found.bound + self._master.constant)
            return _better(best, None if found.x is None else self._evaluate(found.x))
        return best

    def _enough(self, best: Candidate | None) -> bool:
        if best is not None:
            self._tell_gap(best.cost - self._bound)
        return best is not None and (self.proved(best) or self.stopped)

    def _dive(
        self, best: Candidate | None, allowed: float, *, quick: bool = False
    ) -> Candidate | None:
        """Dive again for as long as the schedule meets limits that the dive did not know of."""
        loop, market, basis = self.loop, self.loop.market, self.relaxed.basis
        held = np.zeros(0) if self.relaxed.held is None else self.relaxed.held
        if best is None:
            self.tell("Rounding the relaxation")
        for _ in range(_MOST_DIVES):
            moved = best is not None or self._last is not None
            (master, constant), self._last = self._for_diving(held), None
            solver = Reducing() if basis is None else loop.solver.reducing
            if basis is not None and moved:
                solver.start_from(basis)
            dive, limits = Dive(master, market.owner, market.period, solver), len(loop.limits)
            with timed(_log, "Dive"):
                x = dive.run(allowed / 20, lambda: self.stopped, quick=quick)
            if x is None:
                break
            found = self._evaluate(x)
            best, hoped = _better(best, found), master.objective(x) + constant
            if len(loop.limits) == limits or self._enough(best):
                break
            if found is not None and (quick or found.cost - hoped < allowed / 10):
                break
        return best

    def _for_diving(self, held: np.ndarray) -> tuple[Program, float]:
        """An LP, and what its objective lacks. A warm start is worth more than a shorter one."""
        if self.relaxed.basis is not None:
            return self._master.unshortened(held), 0.0
        return self._master.program(held), self._master.constant

    def _by_days(self, best: Candidate, allowed: float) -> Candidate | None:
        if self.stopped or self.gap(best) < self._wanted_gap / 4:
            return best
        self._tell_gap(best.cost - self._bound)
        x = self.cleared_at(best.x).x
        master, _ = self._for_diving(np.zeros(0))
        with timed(_log, "Improve a day at a time"):
            x = by_days(self.loop.market, master, x, allowed / 50, lambda: self.stopped)
        return _better(best, self._evaluate(x))

    def _evaluate(self, x: np.ndarray) -> Candidate | None:
        try:
            with timed(_log, "Clear a schedule"):
                candidate = Candidate(self, self.cleared_at(x))
        except Infeasible:
            return None
        _log.info("The schedule is within %.4f%% of the bound", 100 * self.gap(candidate))
        self.control.note_schedule()
        self._master.refine(candidate.x, candidate.prices)
        return candidate

    def cleared_at(self, x: np.ndarray) -> Optimum:
        """The optimum with the integer decisions of `x` held."""
        held = np.full(self.loop.market.program.width, np.nan)
        held[self._whole] = decisions = np.rint(x[self._whole]) + 0.0
        if self._last is None or self._last[0] != decisions.tobytes():
            self._last = None  # a solve that fails may still have added limits
            self._last = decisions.tobytes(), self.loop.solve(partial(Program.holding, held=held))
        return self._last[1]


def _better(one: Candidate | None, other: Candidate | None) -> Candidate | None:
    return one if other is None or (one is not None and one.cost <= other.cost) else other
