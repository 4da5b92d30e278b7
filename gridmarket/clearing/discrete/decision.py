"""What a search ends in: the schedule that a rule picks, with its proven gap."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridmarket.clearing.cleared import Discrete
from gridmarket.clearing.discrete.search import Search
from gridmarket.clearing.price_choice import Conditions
from gridmarket.market.plugin import Plugin
from gridmarket.solvers.program import Basis, Infeasible


@dataclass(frozen=True)
class Decision:
    """A chosen schedule, which can be priced again without another search."""

    x: np.ndarray
    conditions: Conditions | None
    discrete: Discrete
    width: int
    """The number of columns of the market that it was made for."""
    basis: Basis | None = None
    """That of its relaxation, from which a like market's is quickly solved."""


def decide(search: Search, plugins: Iterable[Plugin]) -> Decision:
    """The schedule that a plug-in's rule picks, or else the best."""
    control = search.control
    with control.catching_interrupt():
        choices = (plugin.choose(search) for plugin in plugins)
        chosen = next((choice for choice in choices if choice is not None), None) or search.best()
    if chosen is None:
        raise Infeasible
    stopped_by = "interrupt" if control.interrupted else "time limit" if control.stopped else None
    welfare_gap = max(chosen.cost - search.bound, 0.0) * search.loop.market.unit_h
    facts = chosen.facts | {"welfare_gap": welfare_gap}
    discrete = Discrete(search.gap(chosen), search.proved(chosen), stopped_by, facts=facts)
    width, basis = search.loop.market.program.width, search.relaxed.basis
    shared = search.loop.first_limit  # another market has other limits
    basis = basis if search.relaxed.held is None else search.relaxed.plain_basis
    return Decision(
        chosen.x, chosen.conditions, discrete, width, basis and basis.fitted(width, shared)
    )
