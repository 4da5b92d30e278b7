"""One case under several network models, cleared so that their differences can be trusted."""

from collections.abc import Mapping
from typing import Any

from gridmarket.accounts.result import Result
from gridmarket.case import Case
from gridmarket.clearing.discrete.pairing import Replay
from gridmarket.errors import InfeasibleError, InputError
from gridmarket.horizon.options import Options
from gridmarket.studies.driver.driver import Driver
from gridmarket.studies.driver.pairing import Run, figure, noise, objective
from gridmarket.studies.driver.worker import Variant
from gridmarket.studies.ranges import borrowed_caution, gain_range, range_words

_PLATE = "copper-plate"
_LINK_LOSSES = ("loss_mw", "loss_fraction", "two_way_loss_fraction")
_LINK_COSTS = ("price", "price_slope", "cost_per_h")


class Markets:
    """The last of the `models` is the most detailed. Its result has the efficiency loss."""

    def __init__(self, driver: Driver, models: Mapping[str, Variant]) -> None:
        self._driver, self._models = driver, models
        *_, self._last = models
        self._found: dict[str, Run | InfeasibleError | InputError] = {}
        self.warnings: list[str] = []
        model, replay = models[self._last], None
        case, options = model.case, Options.of(**model.options or {})
        assert isinstance(case, Case)
        ruled = len(case.table("blocks")) and options.block_rule != "welfare"
        deciding = any(plugin.decision_count(case) for plugin in options.plugins_for(case))
        if deciding and not ruled and len(models) > 1:
            replay = self._paired()
        self._found[self._last] = run = driver.whole(model, baseline=True, guide=replay)
        self.detailed, self._looser = run.result, not ruled and _fits_copper_plate(run)
        if run.rolled and self._looser and self._plate_loses():
            run = driver.whole(model, baseline=True, guide=replay, own_baseline=True)
            self._found[self._last] = self._found[_PLATE] = run
            self.detailed = run.result
            self.warnings.append(borrowed_caution("the copper plate"))
        for name in models:
            self._run(name)

    def result(self, name: str) -> Result:
        if isinstance(found := self._run(name), Exception):
            raise found
        return found.result

    def loss_range(self) -> dict[str, Any]:
        """With binaries, what the bounds allow the efficiency loss to be, in figures and words."""
        detailed, plate = self._run(self._last), self._run(_PLATE)
        loss = figure(self.detailed, "efficiency_loss")
        if not isinstance(detailed, Run) or not isinstance(plate, Run) or not detailed.searched:
            return {}
        # An unpaired copper plate is searched twice, and the loss is taken against the first.
        found = figure(plate.result, "welfare") - figure(detailed.result, "welfare")
        low, high = gain_range(detailed, plate, found, looser=self._looser)
        low, high = min(low, loss), max(high, loss)
        words = list(range_words("the congestion cost", low, high, detailed))
        return {"efficiency_loss_low": low, "efficiency_loss_high": high, "findings": words}

    def _run(self, name: str, beside: Run | None = None) -> Run | InfeasibleError | InputError:
        if name not in self._found:
            try:
                self._found[name] = self._driver.whole(self._models[name], beside=beside)
            except (InfeasibleError, InputError) as error:
                self._found[name] = error
        return self._found[name]

    def _paired(self) -> Replay:
        """Each model starts from the one before it, and is paired with all of those."""
        runs = {self._last: self._driver.whole(self._models[self._last])}
        for name in list(self._models)[-2::-1]:
            *others, partner = runs.values()
            if isinstance(run := self._run(name, partner), Run):
                runs[name] = run
                for other in others:
                    self._driver.pair(other, run)
        self._driver.settle()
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
