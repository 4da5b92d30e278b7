"""Exchange orders: blocks with profiles, links, exclusive groups, and flexible orders."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.sparse as sp
from cvxpy import multiply, reshape

from gridmarket.case import TABLES, Case, Table
from gridmarket.case.arrays import membership
from gridmarket.case.names import line_names, participant_names
from gridmarket.case.table import among
from gridmarket.clearing.discrete.search import Candidate, Search
from gridmarket.market.model import MarketModel
from gridmarket.market.plugin import Tables
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.base import BuiltIn
from gridmarket.plugins.block_book import BlockBook
from gridmarket.plugins.block_rules import MONEY, NoLoss, NoReject, sequential

RULES = ("no-loss", "no-reject", "welfare", "sequential")


class Blocks(BuiltIn):
    """min_ratio × accept ≤ ratio ≤ accept;  accept ≤ its parent's;  Σ accept ≤ 1 in a group.

    An option trades ratio × its profile. A flexible order is a group of one option a period.
    """

    rolls = False

    def __init__(self, rule: str) -> None:
        self._rule = rule

    def applies_to(self, case: Case) -> bool:
        return bool(len(case.table("blocks")))

    def decision_count(self, case: Case) -> int:
        return -(-len(set(case.table("blocks")["block"])) // len(case.periods))

    def case_without(self, case: Case) -> Case:
        """The outages of those who have nothing but blocks go too."""
        if not self.applies_to(case):
            return case
        others = participant_names({**case.parts, "blocks": Table(TABLES["blocks"])})
        outages, names = case.table("outages"), np.append(others, line_names(case.parts))
        return case.keeping_horizon(
            blocks=None, outages=outages.select(among(outages["name"], names))
        )

    def decisions_in(self, case: Case, tables: Tables) -> Mapping[str, np.ndarray]:
        book, blocks = BlockBook(case), tables["blocks"]
        period = np.array(case.periods, dtype=object)[book.first_period]
        then = blocks["flexible_period"].to_numpy(dtype=object)[book.block] == period
        accepted = blocks["accepted"].to_numpy()[book.block]
        return {"accept": 1.0 * (accepted & (then | ~book.flexible[book.block]))}

    def build(self, model: MarketModel) -> None:
        self._book = book = BlockBook(model.case)
        positions, member = np.unique(
            model.join(book.participant, book.heads["bus"], book.heads["side"]), return_inverse=True
        )
        owner, count = positions[member][book.block], len(book.block)
        self._accept = ratio = accept = model.variable(
            "accept", owner, upper=1, integer=True, periods=book.first_period
        )
        min_ratio = book.heads["min_ratio"][book.block]
        if len(part := np.flatnonzero(min_ratio < 1)):
            share = model.variable(
                "block_ratio", owner[part], upper=1, periods=book.first_period[part]
            )
            model.constrain("block ratio, at most", share <= accept[part])
            model.constrain(
                "block ratio, at least", share >= sp.diags_array(min_ratio[part]) @ accept[part]
            )
            ratio = (
                sp.diags_array((min_ratio == 1).astype(float)) @ accept
                + membership(part, count) @ share
            )
        self._ratio = ratio
        profile = book.profile_mw.tocoo()
        shape = (len(model.periods), len(positions))
        cells = (member[book.block[profile.row]] * shape[0] + profile.col, profile.row)
        spread = sp.csr_array((profile.data, cells), (shape[0] * shape[1], count))
        model.trade(positions, reshape(spread @ ratio, shape, order="F"))
        once = book.cost_per_h * book.unit_h / model.calendar.weight[book.first_period]
        model.add_cost(multiply(once, ratio), periods=book.first_period)
        if book.flexible.any():
            model.constrain(
                "one period a flexible order",
                book.of_block[np.flatnonzero(book.flexible)] @ accept <= 1,
            )
        if len(child := np.flatnonzero(book.parent >= 0)):
            model.constrain(
                "parent block",
                (book.of_block[child] - book.of_block[book.parent[child]]) @ accept <= 0,
            )
        # A parent with no minimum could otherwise count as accepted while it trades nothing.
        if len(child := child[book.heads["min_ratio"][book.parent[child]] == 0]):
            model.constrain(
                "parent ratio",
                (book.of_block[child] - book.of_block[book.parent[child]]) @ ratio <= 0,
            )
        if len(grouped := np.flatnonzero(book.group >= 0)):
            groups = membership(book.group[grouped], book.group.max() + 1) @ book.of_block[grouped]
            model.constrain("exclusive group", groups @ accept <= 1)

    def choose(self, search: Search) -> Candidate | None:
        if self._rule == "welfare":
            return None
        if self._rule == "sequential":
            return sequential(search, self._book, self._accept)
        rule = NoLoss if self._rule == "no-loss" else NoReject
        return rule(search, self._book, self._accept, self._ratio).best()

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        book, hours = self._book, self._book.unit_h
        ratio = solved.value(self._ratio).round(9)
        margin = book.margins(solved.prices) * hours
        share, surplus = book.of_block @ ratio, book.of_block @ (ratio * margin)
        missed = book.open_options(ratio > 0) & (margin > MONEY * 10 * hours)
        taken = np.flatnonzero((ratio > 0) & book.flexible[book.block])
        period = np.full(len(book.names), None, dtype=object)
        period[book.block[taken]] = [solved.model.periods[k] for k in book.first_period[taken]]
        columns = {
            "block": book.names,
            "participant": book.participant,
            "bus": book.heads["bus"],
            "side": book.heads["side"],
            "accepted": share > 0,
            "ratio": share,
            "flexible_period": pd.Series(period, dtype=object),
            "energy_mwh": book.of_block @ (ratio * (book.profile_mw @ book.scale)) * hours,
            "surplus": surplus,
            "family_surplus": book.family @ surplus,
            "paradoxically_accepted": surplus < -MONEY * 10 * hours,
            "paradoxically_rejected": book.of_block @ missed > 0,
        }
        return {"blocks": pd.DataFrame(columns)}
