"""Whom the user's plug-ins act on. The audit cannot read their rules in the case."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from gridmarket.market.statement import Expression, Role, Statement


@dataclass(frozen=True)
class Touched:
    names: frozenset[str] = frozenset()
    """Participants and links, and the built-in variables that belong to nobody."""
    adds_costs: bool = False
    """Whether they add any cost or penalty, which may be nobody's."""


@dataclass(frozen=True)
class Additions:
    """What the user's plug-ins have stated."""

    constraints: list[Any]
    costs: list[Expression]
    trades: list[Expression]
    positions: list[np.ndarray]
    """Those that they trade for."""
    variables: list[Any]

    @classmethod
    def of(cls, statement: Statement) -> "Additions":
        """All that is stated so far."""
        return cls(
            [named.constraint for named in statement.named.values()],
            [*statement.costs],
            [mw for _, _, mw in statement.trades],
            [positions for _, positions, _ in statement.trades],
            [declared.variable for declared in statement.declared],
        )

    def since(self, earlier: "Additions") -> "Additions":
        def new(now: list[Any], before: list[Any]) -> list[Any]:
            known = set(map(id, before))
            return [item for item in now if id(item) not in known]

        return Additions(*map(new, vars(self).values(), vars(earlier).values()))

    def probes(self) -> list[Any]:
        """Constraints whose rows, with those of the linear ones, hold every column that is used.

        A probe is one random sum, in which no two terms cancel.
        """
        curved = [c for c in self.constraints if not all(side.is_affine() for side in c.args)]
        parts = [
            *self.costs,
            *self.trades,
            *(side for constraint in curved for side in constraint.args),
        ]
        dice = np.random.default_rng(0)
        sums = [
            dice.uniform(1, 2, part.size) @ cp.vec(part, order="F")
            for whole in parts
            for part in _linear_parts(whole)
        ]
        return [cp.Zero(cp.hstack(sums))] if sums else []

    def touched(
        self, statement: Statement, used: np.ndarray, first_column: dict[int, int]
    ) -> Touched:
        """`used` marks the compiled columns that their rows and the probes hold."""
        book, places = statement.book, statement.orders.places
        positions, names = (
            [*self.positions, statement.inputs.steps.position[used[places.steps]]],
            set(),
        )
        for place, links in (
            (places.sent, book.link_names),
            (places.sent_back, book.link_names[book.two_way]),
        ):
            names.update(np.resize(links, place.stop - place.start)[used[place]])
        theirs = set(map(id, self.variables))
        for declared in statement.declared:
            variable = declared.variable
            if (first := first_column.get(variable.id)) is None or declared.role >= Role.FLOW:
                continue
            owners = declared.subject[used[first : first + variable.size]]
            positions.append(owners[owners >= 0])
            if id(variable) not in theirs and (owners < 0).any():
                names.add(variable.name())
        names.update(statement.positions.participant[np.unique(np.concatenate(positions))])
        return Touched(frozenset(names), bool(self.costs))


def _linear_parts(expression: Expression) -> Iterator[Expression]:
    if not expression.variables():
        return
    if expression.is_affine():
        yield expression
    else:
        for part in expression.args:
            yield from _linear_parts(part)
