"""Reserve products by zone, up and down, cleared with energy."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridmarket.case import Case
from gridmarket.case.arrays import membership
from gridmarket.case.schema import SPINNING, split_zones
from gridmarket.case.table import among
from gridmarket.case.zones import reserve_zones
from gridmarket.errors import InputError
from gridmarket.market.model import MarketModel
from gridmarket.market.solved import SolvedModel
from gridmarket.plugins.base import BuiltIn
from gridmarket.plugins.storage import StorageData
from gridmarket.plugins.timing import flat


class Reserves(BuiltIn):
    """Σ reserve of a product in a zone + shortage ≥ its requirement.

    For a seller, output + all up reserve ≤ capacity, and output − all down reserve ≥ its minimum.
    Each offer is paid the sum of the prices of the requirements that it serves, and each
    requirement is a buyer in the settlement. Ramping and commitment also limit reserve.
    """

    couples_periods = False

    def applies_to(self, case: Case) -> bool:
        required = case.table("reserves")["requirement_mw"].any()
        return bool(required or case.varies("reserves", "requirement_mw"))

    def case_without(self, case: Case) -> Case:
        if not len(case.table("reserves")):
            return case
        return case.keeping_horizon(reserves=None, reserve_offers=None)

    def build(self, model: MarketModel) -> None:
        case, book = model.case, model.book
        self._offers = offers = book.reserve_offers(model.span)
        self._needs = needs = book.requirements(model.span)
        names, stores = offers.participant, case.table("storage")["participant"]
        place, storing = book.positions.find(names), among(names, stores)
        if (buyers := names[~storing & (book.positions.sign[place] < 0)]).size:
            raise InputError(f"{buyers[0]} is a buyer, but only sellers can hold reserve.")
        bus = np.append(book.positions.bus, 0)[place]
        bus[storing] = case.bus_of("storage")[pd.Index(stores).get_indexer(names[storing])]
        zone = reserve_zones(case.table("buses"))[bus]
        serves = (zone[:, None] == needs.zone) | (needs.zone == "")
        for k in np.flatnonzero(offers.zones != ""):
            serves[k] = among(needs.zone, {"", *split_zones(offers.zones[k])})
        self._serves = 1.0 * (serves & (offers.product[:, None] == needs.product))
        held_mw: Any = cp.Constant(np.zeros(needs.required_mw.shape))
        if len(names):
            wanted = (needs.required_mw @ self._serves.T > 0) & (
                case.share_left(names, model.span) > 0
            )
            most_mw = np.where(wanted, offers.quantity_mw, 0.0)
            reserve_mw = model.variable("reserve_mw", names, upper=most_mw, prefer_zero=True)
            held_mw = reserve_mw @ self._serves
            if offers.price.any():
                model.add_cost(
                    cp.multiply(reserve_mw, offers.price * model.calendar.hours[:, None])
                )
        payers = [
            ":".join(["reserve", *[product] * (product != SPINNING), zone or "system"])
            for product, zone in zip(needs.product, needs.zone, strict=True)
        ]
        met = held_mw + self._shortage_mw(model) >= needs.required_mw
        model.limit("reserve requirement", met, payers=payers)
        units = case.table("units")
        always_on = ~storing & ~among(names, units["participant"][units["committable"]])
        if always_on.any():
            _within_output(model, pd.unique(names[always_on]))
        if storing.any():
            _within_storage(model)

    def _shortage_mw(self, model: MarketModel) -> Any:
        price, required_mw = self._needs.shortage_price, self._needs.required_mw
        if np.isnan(price).all():
            return 0.0
        shortage_mw = model.shortfall(
            "reserve_shortage_mw",
            flat(np.indices(price.shape)[0]),
            flat(np.nan_to_num(price) * model.calendar.hours[:, None]),
            upper=flat(np.where(np.isnan(price) | (required_mw == 0), 0.0, np.inf)),
        )
        return cp.reshape(shortage_mw, price.shape, order="F")

    def report(self, solved: SolvedModel) -> Mapping[str, pd.DataFrame]:
        offers, needs, model = self._offers, self._needs, solved.model
        reserve_mw = solved.value("reserve_mw") if len(offers.up) else offers.price
        price = solved.dual("reserve requirement") / model.calendar.counted_h[:, None]
        return {
            "reserves": solved.table(
                "participant",
                offers.participant,
                reserve_mw=reserve_mw,
                price=price @ self._serves.T,
                product=offers.product,
                direction=_directions(offers.up),
            ),
            "reserve_prices": solved.table(
                "zone",
                needs.zone,
                requirement_mw=needs.required_mw,
                held_mw=reserve_mw @ self._serves,
                price=price,
                product=needs.product,
                direction=_directions(needs.up),
                shortage_mw=self._short_mw(solved),
            ),
        }

    def _short_mw(self, solved: SolvedModel) -> np.ndarray:
        shape = self._needs.required_mw.shape
        if "reserve_shortage_mw" not in solved.model.variables:
            return np.zeros(shape)
        return solved.value("reserve_shortage_mw").reshape(shape, order="F").round(9) + 0.0


def _directions(up: np.ndarray) -> np.ndarray:
    return np.where(up, "up", "down").astype(object)


def _within_output(model: MarketModel, names: np.ndarray) -> None:
    output_mw, (up_mw, down_mw) = flat(model.output_mw(names)), reserve_of(model, names)
    for name, sign, reserve_mw, bound_mw in (
        ("reserve headroom", 1, up_mw, model.capacity_mw(names)),
        ("reserve footroom", -1, down_mw, model.minimum_mw(names)),
    ):
        rows = np.flatnonzero(flat(np.isfinite(bound_mw) & offering(model, names, up=sign > 0)))
        if len(rows):
            model.constrain(
                name, (sign * output_mw + reserve_mw)[rows] <= sign * flat(bound_mw)[rows]
            )


def _within_storage(model: MarketModel) -> None:
    """Up: discharge − charge + reserve ≤ power, and hours × reserve / η ≤ level − its minimum.

    Down: charge − discharge + reserve ≤ its most charge, and hours × reserve × η ≤ the room left.
    """
    data, variables = StorageData(model.case, model.span), model.variables
    up_mw, down_mw = reserve_of(model, data.names)
    net_mw = flat(variables["discharge_mw"] - variables["charge_mw"])
    for way, sign, reserve_mw, most_mw, per_mw_h, bound_mwh in (
        ("up", 1, up_mw, data.power_mw, data.drain_h, data.least_mwh),
        ("down", -1, down_mw, data.intake_mw, data.gain_h, data.most_mwh),
    ):
        rows = np.flatnonzero(flat(offering(model, data.names, up=sign > 0) & (per_mw_h > 0)))
        if len(rows):
            needed_mwh = cp.multiply(flat(per_mw_h), reserve_mw) - sign * flat(
                variables["level_mwh"]
            )
            model.constrain(
                f"storage power for {way} reserve",
                (sign * net_mw + reserve_mw)[rows] <= flat(most_mw)[rows],
            )
            model.constrain(
                f"storage level for {way} reserve",
                needed_mwh[rows] <= -sign * flat(bound_mwh)[rows],
            )


def offering(model: MarketModel, participants: np.ndarray, *, up: bool) -> np.ndarray:
    """Which of these participants may hold reserve in this direction."""
    if "reserve_mw" not in model.variables:
        return np.zeros(len(participants), dtype=bool)
    offers = model.book.reserve_offers(range(0))
    return among(participants, offers.participant[offers.up == up])


def reserve_of(model: MarketModel, participants: np.ndarray) -> tuple[Any, Any]:
    """All the up and all the down reserve of these participants, flattened, or None."""
    if "reserve_mw" not in model.variables:
        return None, None
    offers, each = model.book.reserve_offers(range(0)), sp.eye_array(len(model.periods))
    member = pd.Index(participants).get_indexer(offers.participant)

    def total(own: np.ndarray) -> Any:
        if not own.any():
            return None
        sums = sp.kron(membership(member.clip(0), len(participants), own), each, format="csr")
        sums.eliminate_zeros()
        return sp.csr_array(sums) @ flat(model.variables["reserve_mw"])

    return total((member >= 0) & offers.up), total((member >= 0) & ~offers.up)
