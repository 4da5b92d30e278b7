"""What a case states about itself, beside its tables."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from gridmarket.errors import InputError, one_of

BRANCH_MODELS = ("matpower", "series")
FORMAT_2_SETTINGS = ("carbon_price", "co2_limit_t")


def is_number(value: Any) -> bool:
    """Whether it is finite. Unlike math.isfinite, this takes an integer of any size."""
    real: bool = isinstance(value, Real) and not isinstance(value, bool)
    return real and bool(abs(value) < 1e300)


@dataclass(frozen=True)
class Settings:
    """The keys of `case.toml`."""

    name: str = "case"
    description: str = ""
    currency: str = ""
    period_hours: float | None = None
    """None: 1, or the spacing of timestamps that are closer than an hour."""
    branch_model: str = "matpower"
    """`matpower`: susceptance 1 / (x × tap). `series`: x / (r² + x²), with no tap or shift."""
    voll: float | None = None
    """Fixed loads bid at this price per MWh."""
    price_floor: float | None = None
    price_cap: float | None = None
    has_costs: bool = True
    """False if the source states no costs: flows can be found, prices cannot."""
    carbon_price: float | None = None
    """Per tonne of CO2 that fuels give off."""
    co2_limit_t: float | None = None
    """The most CO2 over the horizon, with each period's weight."""

    def __post_init__(self) -> None:
        for key in ("name", "description", "currency"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"{key} must be text, not {getattr(self, key)!r}.")
        for key in ("period_hours", "voll", "price_floor", "price_cap", *FORMAT_2_SETTINGS):
            value = getattr(self, key)
            if value is None:
                continue
            if not is_number(value):
                raise InputError(f"{key} must be a finite number, not {value!r}.")
            if key in ("period_hours", "voll") and value <= 0:
                raise InputError(f"{key} must be above 0, not {value!r}.")
            object.__setattr__(self, key, float(value))
        if not isinstance(self.has_costs, bool):
            raise InputError(f"has_costs must be true or false, not {self.has_costs!r}.")
        one_of("branch_model", self.branch_model, BRANCH_MODELS)
        floor, cap = self.price_floor, self.price_cap
        if floor is not None and cap is not None and floor > cap:
            raise InputError(f"price_floor {floor:g} is above price_cap {cap:g}.")


SETTING_KEYS = [field.name for field in fields(Settings)]
