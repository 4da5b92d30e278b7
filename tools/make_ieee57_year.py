"""Writes the tables of the bundled case `ieee57_year`: `python tools/make_ieee57_year.py`.

The network and the loads at scale 1 are those of `ieee57_day`. All else is made up here, from one
seed. The case's README and `case.toml` are not written.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

CASES = Path(__file__).resolve().parents[1] / "cases"
HOURS = pd.date_range("2030-01-01", periods=8760, freq="h", name="period")
HOUR = HOURS.hour.to_numpy()
SEED = 57

FUELS = [("coal", 2.1, 0.095), ("gas", 4.0, 0.053), ("oil", 13.0, 0.074)]
# Technology, fuel, running cost per MWh, and each step's MW and MMBtu per MWh.
PLANTS: dict[str, tuple[str, str, float, list[tuple[int, float]]]] = {
    "coal_1": ("coal", "coal", 3.0, [(350, 8.6), (200, 9.3), (100, 10.1)]),
    "coal_8": ("coal", "coal", 3.5, [(150, 9.7), (100, 10.6)]),
    "gas_3": ("combined cycle", "gas", 2.5, [(100, 7.9), (80, 8.7)]),
    "gas_6": ("combined cycle", "gas", 2.8, [(80, 8.3), (60, 9.2)]),
    "gas_12": ("combined cycle", "gas", 3.2, [(200, 8.8), (140, 9.6), (80, 10.7)]),
    "peaker_2": ("gas turbine", "gas", 6.0, [(100, 12.2)]),
    "peaker_9": ("gas turbine", "gas", 6.5, [(100, 11.6), (80, 13.1)]),
    "oil_12": ("oil", "oil", 8.0, [(250, 11.0)]),
    "wind_8": ("wind", "", 0.5, [(450, 0)]),
    "wind_29": ("wind", "", 0.0, [(220, 0)]),
    "solar_38": ("solar", "", 0.0, [(250, 0)]),
}
OUTAGES = [
    ("coal_1", "2030-04-08", "2030-04-28", 0.5),
    ("coal_8", "2030-10-07", "2030-10-27", 0),
    ("gas_12", "2030-05-06", "2030-05-19", 0),
    ("gas_3", "2030-09-16", "2030-09-25", 0),
    ("16", "2030-03-11", "2030-03-22", 0),
    ("10", "2030-11-04", "2030-11-10", 0),
    *((branch, "2030-06-01", "2030-08-31", 0.9) for branch in ("8", "15", "16", "17")),
]


def season(peak_day: int, cycles: int = 1) -> np.ndarray:
    """1 on that day of the year, and -1 half a cycle later."""
    return np.cos(2 * np.pi * cycles * (np.arange(len(HOURS)) / 24 - peak_day) / 365)


def weather(rng: np.random.Generator, memory_h: float) -> np.ndarray:
    """Noise of unit variance that forgets its past in about so many hours."""
    kept = np.exp(-1 / memory_h)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(len(HOURS)))


def around(hour: float, width_h: float) -> np.ndarray:
    return np.exp(-0.5 * ((HOUR - hour) / width_h) ** 2)


def load_profile(rng: np.random.Generator) -> pd.DataFrame:
    """The north peaks in winter, the east in summer, and the west is flatter."""
    day = 0.78 + 0.27 * around(10, 3) + 0.38 * around(18, 3)
    shared = day * np.where(HOURS.dayofweek < 5, 1, 0.9) * (1 + 0.03 * weather(rng, 72))
    years = {
        "north": 0.10 * season(15) + 0.04 * season(15, 2),
        "west": 0.05 * season(20, 2),
        "east": 0.08 * season(205) + 0.08 * season(205, 2),
    }
    scales = {zone: shared * (1 + year + 0.015 * weather(rng, 12)) for zone, year in years.items()}
    return pd.DataFrame(scales, HOURS).round(2)


def availability(rng: np.random.Generator) -> pd.DataFrame:
    """Two wind farms under the same fronts, and a solar farm at 38° north."""
    fronts, factors = weather(rng, 30), {}
    for farm in ("wind_8", "wind_29"):
        speed_m_s = 7.6 + season(20) + 2.5 * fronts + 1.1 * weather(rng, 8)
        factors[farm] = np.clip((speed_m_s**3 - 3**3) / (12**3 - 3**3), 0, 1)
    latitude, declination = np.radians(38), np.radians(23.4) * season(171)
    turned = np.cos(np.radians(15 * (HOUR + 0.5 - 12)))
    sun = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * turned
    clear = np.clip(0.85 + 0.08 * season(200) + 0.2 * weather(rng, 18), 0.15, 1)
    factors["solar_38"] = np.clip(sun, 0, 1) ** 0.8 * clear
    return pd.DataFrame(factors, HOURS).round(2)


def gas_price(rng: np.random.Generator) -> pd.DataFrame:
    """One price a day: dearer in winter, with a cold spell in February."""
    cold = (HOURS.month == 2) & (HOURS.day >= 11) & (HOURS.day <= 15)
    price = 3.9 + 0.7 * season(15) + 0.25 * weather(rng, 400) + 3 * cold
    return pd.DataFrame({"gas": np.repeat(price[::24], 24)}, HOURS).round(1)


def tables() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(SEED)
    orders = [
        (name, name.partition("_")[2], "sell", mw, price, heat_rate or np.nan)
        for name, (_, _, price, steps) in PLANTS.items()
        for mw, heat_rate in steps
    ]
    units = [(name, technology, fuel) for name, (technology, fuel, _, _) in PLANTS.items()]
    return {
        "orders": pd.DataFrame(
            orders, columns=["participant", "bus", "side", "quantity_mw", "price", "heat_rate"]
        ),
        "units": pd.DataFrame(units, columns=["participant", "technology", "fuel"]),
        "fuels": pd.DataFrame(FUELS, columns=["fuel", "price", "co2_t"]),
        "outages": pd.DataFrame(OUTAGES, columns=["name", "start", "end", "share"]),
        "load_profile": load_profile(rng).reset_index(),
        "availability": availability(rng).reset_index(),
        "fuels-price": gas_price(rng).reset_index(),
    }


def write(folder: Path) -> None:
    for name in ("buses", "branches", "loads"):
        shutil.copyfile(CASES / "ieee57_day" / f"{name}.csv", folder / f"{name}.csv")
    for name, table in tables().items():
        table.to_csv(
            folder / f"{name}.csv",
            index=False,
            float_format="%g",
            date_format="%Y-%m-%d %H:%M",
            lineterminator="\n",
        )


if __name__ == "__main__":
    write(CASES / "ieee57_year")
