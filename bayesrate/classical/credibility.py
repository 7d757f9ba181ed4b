"""Bühlmann-Straub credibility with the usual unbiased estimates of its two variances."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.classical import columns
from bayesrate.classical.tariff import show, warn
from bayesrate.errors import DataError, counted


@dataclass(frozen=True, eq=False, repr=False)
class Credibility:
    """The result of `buhlmann_straub`.

    Attributes:
        within_variance: The variance of a group's rate over one unit of exposure.
        between_variance: The variance of the groups' true rates.
        collective_mean: The complement: the groups' observed rates weighted by Z.
        table: Indexed by level, with `observed`, `complement`, `z`, `mean` and `exposure`.
        left_out: The number of rows with no exposure.
    """

    within_variance: float
    between_variance: float
    collective_mean: float
    table: pd.DataFrame
    left_out: int

    def __repr__(self) -> str:
        note = f" ({counted(self.left_out, 'row')} left out: no exposure)" if self.left_out else ""
        return (
            f"Bühlmann-Straub credibility; {counted(len(self.table), 'group')}{note}\n"
            f"Within variance {self.within_variance:,.9g}; between variance {self.between_variance:,.6g}; "
            f"collective mean {self.collective_mean:,.6g}\n\n{show(self.table)}"
        )


def buhlmann_straub(data: pd.DataFrame, group: str, *, rate: str, exposure: str) -> Credibility:
    """Weigh each group's own experience against the collective's: Z = w / (w + within / between).

    Args:
        data: One row for each group and period (or risk).
        group: The column that names the groups. One with no exposure gets Z = 0.
        rate: The column of averages: losses for each unit of exposure.
        exposure: The column of weights.

    An estimate of the between variance at or below zero is set to zero, with a warning.
    """
    columns.require_columns(data, [group, rate, exposure])
    rates, weights = columns.experience(data, rate, exposure)
    used = weights > 0
    labels = columns.levels(data, group, needed=used)
    codes, rates, weights = labels.codes[used], rates[used], weights[used]
    size = np.bincount(codes, weights, len(labels.categories))
    seen = size > 0
    groups, total = int(seen.sum()), size.sum()
    if groups < 2:
        raise DataError(f"Column {group!r} has only one group with exposure. Credibility needs two or more.")
    if len(rates) == groups:
        raise DataError(
            f"Every level of {group!r} has one row, so the variance within groups cannot be estimated. "
            "Give a row for each group and period."
        )

    observed = np.bincount(codes, weights * rates, len(size)) / np.where(seen, size, 1)
    overall = size @ observed / total
    within = weights @ (rates - observed[codes]) ** 2 / (len(rates) - groups)
    between = (size @ (observed - overall) ** 2 - (groups - 1) * within) / (total - size @ size / total)
    z, collective = np.zeros(len(size)), overall
    if between > 0:
        z[seen] = size[seen] / (size[seen] + within / between)
        collective = z @ observed / z.sum()
    else:
        warn(
            f"The levels of {group!r} differ no more than chance explains: the between variance came to "
            f"{between:.4g} and is taken as 0, so every Z is 0."
        )
    table = pd.DataFrame(
        {
            "observed": np.where(seen, observed, np.nan),
            "complement": collective,
            "z": z,
            "mean": z * observed + (1 - z) * collective,
            "exposure": size,
        },
        index=pd.Index(list(labels.categories), name="level"),
    )
    return Credibility(float(within), max(float(between), 0.0), float(collective), table, int((~used).sum()))
