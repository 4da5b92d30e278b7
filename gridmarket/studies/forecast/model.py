"""A ridge regression from features to bus prices, and its file."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.errors import InputError
from gridmarket.formats.atomic import PathLike, atomic_file
from gridmarket.formats.results.output import jsonable
from gridmarket.formats.text import as_path, read_json
from gridmarket.studies.forecast.features import RATIO, SHAPE

FORMAT_VERSION = 1
KIND = "forecast-model"
TERMS = ("totals", "shape", "shape and ratio")
_PENALTIES = 10.0 ** np.arange(1, -7, -1)
_MOST_FOLDS = 10


@dataclass(frozen=True)
class PriceModel:
    """price = intercept + z @ linear + z_ratio × z @ crossed, where z = (feature − mean) / scale.

    `linear` and `crossed` are features × buses. `low` and `high` bound the training features.
    """

    features: list[str]
    buses: list[str]
    mean: np.ndarray
    scale: np.ndarray
    low: np.ndarray
    high: np.ndarray
    intercept: np.ndarray
    linear: np.ndarray
    crossed: np.ndarray
    facts: dict[str, Any]
    """How it was trained, and how well it did on held-out data."""

    def predict(self, features: pd.DataFrame) -> np.ndarray:
        return self.evaluate(features[self.features].to_numpy())

    def evaluate(self, values: np.ndarray) -> np.ndarray:
        z = (values - self.mean) / self.scale
        ratio = z[:, [self.features.index(RATIO)]]
        return self.intercept + z @ self.linear + (z * ratio) @ self.crossed

    def outside(self, features: pd.DataFrame) -> np.ndarray:
        """Periods × features: beyond anything seen in training."""
        values = features[self.features].to_numpy()
        slack = 1e-9 * (1 + np.abs(self.low) + np.abs(self.high))
        return (values < self.low - slack) | (values > self.high + slack)

    def coefficients(self) -> pd.DataFrame:
        """The change of each bus's price per standard deviation of each feature."""
        used = self.linear.any(axis=1) | self.crossed.any(axis=1)
        names = np.array(self.features, dtype=object)[used]
        columns = {
            "feature": np.repeat(names, len(self.buses)),
            "bus": np.tile(np.array(self.buses, dtype=object), len(names)),
            "coefficient": self.linear[used].ravel(),
            "with_ratio": self.crossed[used].ravel(),
        }
        return pd.DataFrame(columns)

    def save(self, path: PathLike, overwrite: bool, inputs: Iterable[PathLike]) -> None:
        record = {"format_version": FORMAT_VERSION, "kind": KIND, **jsonable(vars(self))}
        with atomic_file(path, overwrite=overwrite, inputs=inputs) as file:
            file.write_text(json.dumps(record, allow_nan=False), encoding="utf-8")


def open_model(source: PathLike) -> PriceModel:
    path: Path = as_path(source)
    record = read_json(path)
    if not isinstance(record, dict) or record.get("kind") != KIND:
        raise InputError(f"{path} is not a forecast model saved by gridmarket.")
    if record.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {record.get('format_version')!r}, and this gridmarket "
            f"reads version {FORMAT_VERSION}. Upgrade gridmarket, or train the model again."
        )

    def damaged(key: str) -> InputError:
        return InputError(f"{path}: the model's {key!r} is missing or damaged. Train it again.")

    for key in ("features", "buses"):
        names = record.get(key)
        if not isinstance(names, list) or {type(name) for name in names} != {str}:
            raise damaged(key)
        if len(set(names)) < len(names) or (key == "features" and RATIO not in names):
            raise damaged(key)
    facts = record.get("facts")
    if not isinstance(facts, dict) or any(isinstance(v, dict | list) for v in facts.values()):
        raise damaged("facts")
    width, count = len(record["features"]), len(record["buses"])
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("mean", "scale", "low", "high"), (width,))
    shapes |= {"intercept": (count,), "linear": (width, count), "crossed": (width, count)}
    arrays = {}
    for key, shape in shapes.items():
        try:
            arrays[key] = values = np.array(record.get(key), dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise damaged(key) from None
        if values.shape != shape or not np.isfinite(values).all():
            raise damaged(key)
    if (arrays["scale"] <= 0).any():
        raise damaged("scale")
    return PriceModel(record["features"], record["buses"], **arrays, facts=facts)


def folds(group: np.ndarray) -> Iterator[np.ndarray]:
    """Masks of rows to hold out: each group alone, or runs of groups if there are many."""
    names, index = np.unique(group, return_inverse=True)
    count = min(len(names), _MOST_FOLDS)
    for fold in range(count):
        yield index * count // len(names) == fold


def train(
    features: pd.DataFrame, prices: np.ndarray, buses: list[str], group: np.ndarray
) -> PriceModel:
    """Fit, with the terms and the penalty that do best in cross-validation on these rows alone."""
    if len(np.unique(group)) < 2:
        group = np.arange(len(group))
    # A few hundred buses show which choice is best as well as many thousands do.
    some = prices[:, :: max(len(buses) // 200, 1)]
    names, values = list(features), features.to_numpy()
    error = np.zeros((len(TERMS), len(_PENALTIES)))
    for out in folds(group) if len(group) > 1 else ():
        for row, terms in zip(error, TERMS, strict=True):
            models = _fits(names, values[~out], some[~out], terms, _PENALTIES)
            row += [np.abs(model.evaluate(values[out]) - some[out]).sum() for model in models]
    kind, place = np.unravel_index(error.argmin(), error.shape)
    model = next(_fits(names, values, prices, TERMS[kind], _PENALTIES[[place]]))
    return replace(
        model, buses=buses, facts={"terms": TERMS[kind], "penalty": float(_PENALTIES[place])}
    )


def _fits(
    names: list[str], values: np.ndarray, prices: np.ndarray, terms: str, penalties: np.ndarray
) -> Iterator[PriceModel]:
    """Least mean squared error + penalty × Σ coefficient², for each penalty from one SVD."""
    mean, spread = values.mean(axis=0), values.std(axis=0)
    varies = spread > 1e-9 * (1 + np.abs(mean))
    scale = np.where(varies, spread, 1.0)
    z = (values - mean) / scale
    used = varies & [terms != "totals" or not name.startswith(SHAPE) for name in names]
    used = np.append(used, used & (terms == "shape and ratio") & varies[names.index(RATIO)])
    design = np.hstack([z, z * z[:, [names.index(RATIO)]]])[:, used]
    left, singular, right = np.linalg.svd(design - design.mean(axis=0), full_matrices=False)
    projected = left.T @ (prices - prices.mean(axis=0))
    for penalty in penalties:
        weights = np.zeros((len(used), prices.shape[1]))
        weights[used] = (right.T * singular / (singular**2 + penalty * len(z))) @ projected
        intercept = prices.mean(axis=0) - design.mean(axis=0) @ weights[used]
        ranges = (mean, scale, values.min(axis=0), values.max(axis=0))
        yield PriceModel(
            names, [], *ranges, intercept, weights[: len(names)], weights[len(names) :], {}
        )
