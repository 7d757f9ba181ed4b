"""Quotes from a simulated market whose tariffs are known."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arguments import number, whole_number
from bayesrate.data.labels import label, match
from bayesrate.errors import DataError, SpecError, listing

FACTORS: Mapping[str, Sequence[Any]] = {
    "age": (19, 25, 35, 50, 70),
    "region": ("city", "coast", "country", "suburb"),
    "vehicle": ("large", "medium", "small"),
    "bonus": (0, 1, 2, 3),
}
_NAMES = ("Alder", "Birch", "Cedar", "Elm", "Fir", "Hazel", "Larch", "Maple")
_EFFECTS = {
    "age": (2.2, 1.45, 1.0, 0.88, 1.1),
    "region": (1.35, 1.0, 0.8, 1.1),
    "vehicle": (1.3, 1.0, 0.85),
    "bonus": (1.4, 1.1, 0.9, 0.75),
}


def simulate_market(
    profiles: int | pd.DataFrame = 60,
    *,
    companies: int = 5,
    factors: Mapping[str, Sequence[Any]] | None = None,
    declined: float = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """One row a quote: `profile`, the factors, `company`, `premium`, and its true mean `expected`.

    `profiles` is a number of random profiles, or a frame of them such as a design's. `factors` maps columns
    to levels; by default they are `age`, `region`, `vehicle` and `bonus`. A share `declined` of the premiums
    is blank. The same `seed`, `companies` and `factors` give the same market for any profiles.

    On the log scale, companies depart from the market by 0.15 in level and 0.06 in each relativity. Their
    errors have standard deviations near 0.08 and correlations of 0.2 to 0.7. ``attrs["relativities"]`` has
    the truth as ``{company: {column: {level: relativity}}}``, and ``attrs["correlations"]`` as
    ``{company: {company: correlation}}``.
    """
    count, share = (
        whole_number("companies", companies, least=2),
        number("declined", declined, above=-1e-9, below=1),
    )
    names = list(_NAMES[:count]) if count <= len(_NAMES) else [f"Company {i + 1}" for i in range(count)]
    truth, rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, least=0)).spawn(2)
    levels = {name: list(values) for name, values in (FACTORS if factors is None else factors).items()}
    if not levels or not all(levels.values()):
        raise SpecError("factors must map each column to its levels, such as {'age': [19, 35, 67]}.")
    frame = _profiles(profiles, levels, rng)
    eta = np.log(500) + np.tile(truth.normal(0, 0.15, count), (len(frame), 1))
    relativities: dict[str, dict[str, Any]] = {name: {} for name in names}
    for column, values in levels.items():
        market = np.log(_EFFECTS[column]) if factors is None else truth.normal(0, 0.2, len(values))
        effects, labels = (
            market[:, None] + truth.normal(0, 0.06, (len(values), count)),
            list(map(label, values)),
        )
        codes = match([label(value) for value in frame[column]], labels)
        if (codes < 0).any():
            raise DataError(
                f"Column {column!r} has levels that factors lacks: {listing(frame[column][codes < 0].unique())}."
            )
        eta += effects[codes]
        for name, own in zip(names, np.exp(effects.T), strict=True):
            relativities[name][column] = dict(zip(labels, own.tolist(), strict=True))
    sd, loading = 0.08 * np.exp(truth.normal(0, 0.25, count)), truth.uniform(0.45, 0.85, count)
    scores = loading * rng.standard_normal((len(frame), 1)) + np.sqrt(1 - loading**2) * rng.standard_normal(
        eta.shape
    )
    quotes = frame.iloc[np.repeat(np.arange(len(frame)), count)].reset_index(drop=True)
    quotes["company"] = names * len(frame)
    quotes["premium"] = np.where(
        rng.random(eta.shape) < share, np.nan, np.exp(eta + sd * scores).round(2)
    ).ravel()
    quotes["expected"] = np.exp(eta + sd**2 / 2).ravel()
    correlations = pd.DataFrame(np.outer(loading, loading) + np.diag(1 - loading**2), names, names)
    quotes.attrs = {"relativities": relativities, "correlations": correlations.to_dict()}
    return quotes


def _profiles(
    profiles: int | pd.DataFrame, levels: Mapping[str, list[Any]], rng: np.random.Generator
) -> pd.DataFrame:
    if isinstance(profiles, pd.DataFrame):
        if absent := [name for name in levels if name not in profiles]:
            raise DataError(
                f"The profiles have no column {listing(absent, quote=True)}. Give their factors=."
            )
        frame = profiles[[name for name in ("profile", *levels) if name in profiles]].reset_index(drop=True)
    else:
        count, sizes = (
            whole_number("profiles", profiles, least=1),
            [len(values) for values in levels.values()],
        )
        total = int(np.prod(sizes, dtype=object))
        if total < 2**62:  # Distinct profiles, for as long as there are any left.
            codes = np.unravel_index(
                np.resize(rng.choice(total, min(count, total), replace=False), count), sizes
            )
        else:
            codes = tuple(rng.integers(size, size=count) for size in sizes)
        frame = pd.DataFrame(
            {name: pd.Index(levels[name])[at] for name, at in zip(levels, codes, strict=True)}
        )
    if "profile" not in frame:
        frame.insert(0, "profile", np.arange(1, len(frame) + 1))
    return frame
