"""One case under several network models, cleared so that their differences can be trusted."""

from collections.abc import Mapping
from typing import Any

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.clearing.discrete.pairing import Replay
from gridmarket.errors import Caution, InfeasibleError, InputError
from gridmarket.horizon.operator import MarketOperator
from gridmarket.horizon.sharing import Sharing
from gridmarket.studies.pairing import (
    Pairing,
    Run,
    borrowed_caution,
    figure,
    gain_range,
    noise,
    objective,
    range_words,
)
from gridmarket.studies.variants import CENT

_PLATE = "copper-plate"
_LINK_LOSSES = ("loss_mw", "loss_fraction", "two_way_loss_fraction")
_LINK_COSTS = ("price", "price_slope", "cost_per_h")


class Markets:
    """The last of the `operators` is the most detailed. Its result has the efficiency loss."""

    def __init__(
        self, case: Case, operators: Mapping[str, MarketOperator], sharing: Sharing
    ) -> None:
        self._case, self._operators, self._sharing = case, operators, sharing
        *_, self._last = operators
        self._found: dict[str, Run | InfeasibleError | InputError] = {}
        self.warnings: list[str] = []
        operator, replay = operators[self._last], None
        ruled = len(case.table("blocks")) and operator.options.block_rule != "welfare"
        deciding = [p for p in operator.options.plugins_for(case) if p.decision_count(case)]
        self._unpaired = any(plugin.rolls for plugin in deciding) and sharing != Sharing()
        if deciding and not ruled and sharing == Sharing():
            replay = self._paired() if len(operators) > 1 else None
        self.detailed = operator.clear(case, sharing=sharing.part(self._last), guide=replay)
        self._found[self._last] = own = Run.of(self.detailed)
        self._looser = not ruled and _fits_copper_plate(own)
        if own.rolled and self._looser and self._plate_loses():
            self.detailed = operator.clear(case, guide=replay, own_baseline=True)
            self._found[self._last] = self._found[_PLATE] = Run.of(self.detailed)
            self.warnings.append(borrowed_caution("the copper plate"))

    def result(self, name: str) -> Result:
        if isinstance(found := self._run(name), Exception):
            raise found
        return found.result

    def loss_range(self) -> dict[str, Any]:
        """With binaries, what the bounds allow the efficiency loss to be, in figures and words."""
        own, plate = self._run(self._last), self._run(_PLATE)
        loss = figure(self.detailed, "efficiency_loss")
        if not isinstance(own, Run) or not isinstance(plate, Run) or not own.searched:
            return {}
        # An unpaired copper plate is searched twice, and the loss is taken against the first.
        found = figure(plate.result, "welfare") - figure(own.result, "welfare")
        low, high = gain_range(own, plate, found, looser=self._looser)
        low, high = min(low, loss), max(high, loss)
        if self._unpaired and high - low > CENT:
            text = (
                "With workers or a checkpoint each model is searched by itself, so their "
                "differences may be a search's luck. Without them the searches are paired."
            )
            self.warnings.append(Caution("runs-unpaired", text))
        words = list(range_words("the congestion cost", low, high, own))
        return {"efficiency_loss_low": low, "efficiency_loss_high": high, "findings": words}

    def _run(self, name: str) -> Run | InfeasibleError | InputError:
        if name not in self._found:
            try:
                sharing = self._sharing.part(name)
                result = self._operators[name].clear(self._case, baseline=False, sharing=sharing)
                self._found[name] = Run.of(result)
            except (InfeasibleError, InputError) as error:
                self._found[name] = error
        return self._found[name]

    def _paired(self) -> Replay:
        """Each model starts from the one before it, and is paired with all of those."""
        pairing = Pairing()
        runs = {self._last: pairing.clear(self._operators[self._last], self._case)}
        for name in list(self._operators)[-2::-1]:
            *others, partner = runs.values()
            try:
                runs[name] = pairing.clear(self._operators[name], self._case, partner)
            except (InfeasibleError, InputError) as error:
                self._found[name] = error
                continue
            for other in others:
                pairing.pair(other, runs[name])
        pairing.settle()
        self._found |= runs
        return Replay(runs[self._last].schedules, runs[_PLATE].schedules if _PLATE in runs else {})

    def _plate_loses(self) -> bool:
        plate = self._run(_PLATE)
        least = objective(self.detailed) - noise(self.detailed)
        return isinstance(plate, Run) and objective(plate.result) < least


def _fits_copper_plate(run: Run) -> bool:
    """Whether its schedule is one for the copper plate too, at the same cost."""
    case, links = run.case, run.case.table("links")
    columns = (*_LINK_LOSSES, *_LINK_COSTS)
    dear = any(links[column].any() for column in columns) or case.varies("links", *columns)
    return not dear and not run.result.summary["losses_mwh"]
