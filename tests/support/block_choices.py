"""Every choice of blocks in turn, each tested against all the prices that support it."""

from collections import Counter
from itertools import product

from tests.support.oracle import Market, block_legs
from tests.support.physics import rows
from tests.support.program import scaled


def best_welfare(case, network="nodal"):
    """By exact rule, the greatest welfare, or None if no choice meets the rule."""
    heads = {row.block: row for row in rows(case, "blocks")}
    places = {name: case.periods if row.period == "any" else [None] for name, row in heads.items()}
    solved = []
    for choice in product(*([None, *((name, when) for when in places[name])] for name in heads)):
        taken = dict(option for option in choice if option)
        groups = Counter(heads[name].exclusive_group for name in taken)
        orphan = any(heads[name].parent and heads[name].parent not in taken for name in taken)
        if orphan or any(count > 1 for group, count in groups.items() if group):
            continue
        market = Market(case, network, options=taken.items())
        if answer := market.solve():
            solved.append((answer, market, taken))
    solved.sort(key=lambda entry: entry[0].cost)
    return {
        rule: next((-e[0].cost for e in solved if _keeps(rule, heads, places, *e)), None)
        for rule in ("welfare", "no-loss", "no-reject")
    }


def _keeps(rule, heads, places, answer, market, taken):
    face = market.program.duals(answer)
    one = face.variable(1, 1)

    def surplus(name, when):
        legs = block_legs(market.case, name, when)
        terms = [(market.balance[period, bus], mw) for period, bus, mw, _ in legs]
        return [*terms, (one, -market.hours * sum(mw * price for _, _, mw, price in legs))]

    def family(name):
        own = scaled(surplus(name, taken[name]), answer.x[market.ratio[name]])
        return own + [t for child in taken if heads[child].parent == name for t in family(child)]

    used = {heads[name].exclusive_group for name in taken} - {""}
    for name, head in heads.items():
        if rule == "no-loss" and name in taken:
            face.row(family(name), low=-1e-5)
        free = (not head.parent or head.parent in taken) and head.exclusive_group not in used
        if rule == "no-reject" and name not in taken and free:
            for when in places[name]:
                face.row(surplus(name, when), high=1e-5)
    return face.solve() is not None
