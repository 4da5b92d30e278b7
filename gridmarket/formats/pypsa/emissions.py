"""PyPSA's carriers as fuels, and its global constraints as a limit on CO2."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gridmarket.formats.foreign import note
from gridmarket.formats.pypsa.assets import Assets, NetworkSource

# These bind only the choice of sizes, which is made already.
_OF_EXPANSION = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)
_CYCLIC = {"StorageUnit": "cyclic_state_of_charge", "Store": "e_cyclic"}


class Emissions:
    """CO2 = Σ the weighting `generators` × p / efficiency × the carrier's co2_emissions.

    A unit of fuel is a MWh of primary energy. It is free, as `marginal_cost` includes its price.
    """

    def __init__(self, source: NetworkSource) -> None:
        self._source, carriers = source, Assets(source, "Carrier")
        co2_t = pd.Series(carriers["co2_emissions"][0], carriers.names)
        self._co2_t = co2_t[co2_t.fillna(0) != 0]
        self.limit_t = _limit_t(Assets(source, "GlobalConstraint"))
        for kind, cyclic in _CYCLIC.items():
            stores = Assets(source, kind)
            self._leave_out(
                stores,
                self._emits(stores) & (stores[cyclic][0] == 0),
                "holds a carrier that has co2_emissions, and is not cyclic",
            )

    def heat_rates(self, generators: Assets, selling: np.ndarray) -> np.ndarray:
        """Fuel per MWh. It is 0 for those that give off nothing."""
        emits = self._emits(generators)
        if not emits.any():
            return np.zeros((1, len(generators)))
        efficiency = generators["efficiency"]
        burns = emits & selling & (efficiency > 0).all(axis=0)
        cause = "has a carrier with co2_emissions, but absorbs power or has no efficiency above 0"
        self._leave_out(generators, emits & ~burns, cause)
        return 1 / np.where(burns, efficiency * generators["sign"], np.inf)

    def fuels(self, burnt: Iterable[str]) -> pd.DataFrame:
        """The carriers that are burnt. A case weights CO2 as it does cost, where PyPSA need not."""
        source, time = self._source, self._source.time
        co2_t = self._co2_t[self._co2_t.index.isin(burnt)]
        names, ratio = co2_t.index.to_numpy(dtype=object), time.summed_h / time.hours / time.weight
        if self.limit_t is None or np.allclose(ratio, 1, rtol=1e-9, atol=0):
            ratio = np.ones((1, 1))
        else:
            source.notes += note(
                "co2-rescaled",
                "So that the CO2 limit counts as in PyPSA, the weighting generators over the "
                "weighting objective multiplies the co2_t of",
                names,
            )
        columns = source.varying.constants("fuels", names, co2_t=ratio * co2_t.to_numpy())
        return pd.DataFrame({"fuel": names, "price": 0.0, **columns})

    def _emits(self, assets: Assets) -> np.ndarray:
        return pd.Index(assets.carriers()).isin(self._co2_t.index)

    def _leave_out(self, assets: Assets, where: np.ndarray, cause: str) -> None:
        if self.limit_t is not None:
            assets.refuse(where, f"{cause}, which the CO2 limit of a case cannot count")
        assets.note("co2-left-out", where, f"No CO2 is counted for a {assets.kind} that {cause}")


def _limit_t(constraints: Assets) -> float | None:
    kind = constraints.text("type")
    binds = ~np.isin(kind, _OF_EXPANSION)
    on_co2 = (kind == "primary_energy") & (constraints.text("carrier_attribute") == "co2_emissions")
    constraints.refuse(
        binds & ~(on_co2 & (constraints.text("sense") == "<=")),
        "cannot be represented",
        "A case holds only a primary_energy limit on co2_emissions, with the sense <=.",
    )
    constraints.refuse(
        binds & ~np.isnan(constraints["investment_period"][0]),
        "is for an investment period, and the network has none",
    )
    limit_t = constraints["constant"][0][binds].min(initial=np.inf)
    return None if limit_t == np.inf else float(limit_t)
