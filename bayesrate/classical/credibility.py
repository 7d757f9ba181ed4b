"""Bühlmann-Straub credibility with the usual unbiased estimates of its two variances."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name
from bayesrate.classical.display import show, with_notes
from bayesrate.classical.rows import read_experience
from bayesrate.data.source import Data
from bayesrate.errors import DataError, counted, warn


@dataclass(frozen=True, eq=False, repr=False)
class Credibility:
    """Each group's credibility and credibility rate, from `buhlmann_straub`.

    Attributes
    ----------
    within_variance : float
        The variance of a group's rate over one unit of exposure.
    between_variance : float
        The variance of the groups' true rates.
    collective_mean : float
        The complement: the groups' observed rates weighted by Z, or by exposure if every Z is 0.
    table : pandas.DataFrame
        Indexed by `level`, with the group's `observed` rate (NaN if it has no exposure), the `complement`, its
        credibility `z`, its credibility rate `mean`, and its `exposure`. ``attrs["notes"]`` has anything that
        was skipped or assumed in reading a file.
    left_out : int
        The number of rows with no exposure.
    """

    within_variance: float
    between_variance: float
    collective_mean: float
    table: pd.DataFrame
    left_out: int

    def __repr__(self) -> str:
        heading = f"Bühlmann-Straub credibility; {counted(len(self.table), 'group')}"
        if self.left_out:
            heading += f" ({counted(self.left_out, 'row')} left out: no exposure)"
        estimates = (
            f"Within variance {self.within_variance:,.9g}; between variance {self.between_variance:,.6g}; "
            f"collective mean {self.collective_mean:,.6g}"
        )
        file_notes = self.table.attrs.get("notes", [])
        return "\n".join([heading, *file_notes, estimates, "", show(self.table)])


def buhlmann_straub(data: Data, group: str, *, rate: str, exposure: str) -> Credibility:
    """Credibility rates that weigh each group's own experience against the collective's.

    A group with exposure w gets Z = w / (w + within variance / between variance). An estimate of the between
    variance at or below zero is set to zero, with a warning.

    Parameters
    ----------
    data : data frame, path or File
        One row for each group and period (or risk). Rows with no exposure are left out and counted.
    group : str
        The column that names the groups. One with no exposure gets Z = 0.
    rate : str
        The column of averages: losses for each unit of exposure.
    exposure : str
        The column of weights.

    Returns
    -------
    Credibility
        The two variances, the `collective_mean`, and a `table` with each group's Z and credibility rate.

    Examples
    --------
    >>> import bayesrate as br
    >>> import pandas as pd
    >>> fleets = pd.DataFrame({"fleet": list("AAABBB"), "cost": [3, 5, 7, 7, 9, 11], "years": 1})
    >>> credibility = br.classical.buhlmann_straub(fleets, "fleet", rate="cost", exposure="years")
    >>> credibility.table.round(2)
           observed  complement     z  mean  exposure
    level
    A           5.0         7.0  0.83  5.33       3.0
    B           9.0         7.0  0.83  8.67       3.0
    """
    rows = read_experience(data, [column_name("group", group)], rate, exposure)
    labels = rows.source.frame[group].array
    levels = list(labels.categories)
    codes = labels.codes[rows.used]
    group_exposure = np.bincount(codes, rows.exposure, len(levels))
    has_exposure = group_exposure > 0
    groups = int(has_exposure.sum())
    _require_enough(group, groups, len(codes))

    group_losses = np.bincount(codes, rows.exposure * rows.rate, len(levels))
    observed = group_losses / np.where(has_exposure, group_exposure, 1)
    total_exposure = group_exposure.sum()
    overall = group_exposure @ observed / total_exposure

    squares_within = rows.exposure @ (rows.rate - observed[codes]) ** 2
    within = squares_within / (len(codes) - groups)
    squares_between = group_exposure @ (observed - overall) ** 2
    effective_exposure = total_exposure - group_exposure @ group_exposure / total_exposure
    between = (squares_between - (groups - 1) * within) / effective_exposure

    z = np.zeros(len(levels))
    if between > 0:
        weight = group_exposure[has_exposure]
        z[has_exposure] = weight / (weight + within / between)
        collective = z @ observed / z.sum()
    else:
        collective = overall
        warn(
            f"The levels of {group!r} differ no more than chance explains: the between variance came to "
            f"{between:.4g} and is taken as 0, so every Z is 0."
        )
    table = pd.DataFrame(
        {
            "observed": np.where(has_exposure, observed, np.nan),
            "complement": collective,
            "z": z,
            "mean": z * observed + (1 - z) * collective,
            "exposure": group_exposure,
        },
        index=pd.Index(levels, name="level"),
    )
    return Credibility(
        within_variance=float(within),
        between_variance=max(float(between), 0.0),
        collective_mean=float(collective),
        table=with_notes(table, rows.source.notes),
        left_out=rows.left_out,
    )


def _require_enough(column: str, groups: int, rows: int) -> None:
    if groups < 2:
        raise DataError(f"Column {column!r} has only one group with exposure. Credibility needs two or more.")
    if rows == groups:
        raise DataError(
            f"Every level of {column!r} has one row, so the variance within groups cannot be estimated. "
            "Give a row for each group and period."
        )
