"""`Tariff`: what users do with a set of rate tables."""

import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name, column_names, number
from bayesrate.data.rules import fault_sentence
from bayesrate.data.source import Data, Source, read
from bayesrate.data.table import Column
from bayesrate.data.totals import read_risks, sift
from bayesrate.errors import DataError, SpecError, counted
from bayesrate.files.totals import Figures
from bayesrate.priors import Prior
from bayesrate.rating import judgement, sql
from bayesrate.rating.as_priors import schedule_as_priors
from bayesrate.rating.files.saving import save_record
from bayesrate.rating.record import EACH_ROW, Record
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.typed import as_series, typed_table

_USUAL_EXPOSURE = "exposure"
_MOST_SHOWN = 8
"""The levels of each table in a printed tariff."""


class Tariff:
    """A base rate and tables of relativities, which price exactly and need no fit.

    `Fit.tariff` makes one from a fit, and `read_tariff` from a file. It never changes: each act of judgement
    returns a new tariff, and is recorded in its `steps`.

    Parameters
    ----------
    base_rate : float
        The price of one unit of exposure where every relativity is 1; above 0.
    tables : dict
        ``{column: {level: relativity}}``, with a mapping or a Series for each table, and each relativity above 0.
        A table of several columns is ``{(column, column): {(level, level): relativity}}``. Levels are text, so 7 and
        "7" are one. Where they are ranges that do not overlap, such as "18-24", "(24, 40]" and "65+", a number
        finds its own. The level "(new level)" prices any that is not listed, and "(blank)" a missing value.
    offsets : str or list of str, optional
        Columns of known multipliers, which multiply each row's price. By default there are none.

    Examples
    --------
    >>> import bayesrate as br
    >>> import pandas as pd
    >>> tables = {"area": {"town": 1.0, "city": 1.4}, "age": {"18-24": 2.0, "25+": 1.0}}
    >>> current = br.Tariff(200, tables)
    >>> risks = pd.DataFrame({"area": ["city", "town"], "age": [40, 19]})
    >>> current.price(risks).tolist()
    [280.0, 400.0]
    >>> proposed = current.select("area", {"city": 1.5}, reason="thefts have risen")
    >>> proposed.steps
    ('Selected area city from 1.4 to 1.5. Reason: thefts have risen',)
    """

    def __init__(
        self, base_rate: float, tables: Mapping[Any, Any], *, offsets: str | list[str] | None = None
    ) -> None:
        if not isinstance(tables, Mapping):
            raise SpecError(
                'tables must map each column to its relativities: {"area": {"town": 1, "city": 1.4}}.'
            )
        typed = tuple(typed_table(name, relativities) for name, relativities in tables.items())
        if len({table.name for table in typed}) < len(typed):
            raise SpecError("Two of the tables have the same name. Give each once.")
        rate = number("base_rate", base_rate, above=0)
        schedule = Schedule(rate, typed, tuple(column_names("offsets", offsets)))
        self._record = Record(schedule, schedule)

    @classmethod
    def _of(cls, record: Record) -> Self:
        tariff = cls.__new__(cls)
        tariff._record = record
        return tariff

    def _after(self, change: judgement.Change) -> Self:
        return self._of(self._record.after(*change))

    # What it is

    @property
    def base_rate(self) -> float:
        """The price of one unit of exposure where every relativity, and any offset, is 1."""
        return self._record.selected.base_rate

    @property
    def steps(self) -> tuple[str, ...]:
        """What was done to it, in order, with a sentence for each step."""
        return self._record.steps

    @property
    def notes(self) -> tuple[str, ...]:
        """Where it came from, what it was balanced to, and how far it is from the fit's own prices."""
        return self._record.notes

    def tables(self) -> dict[str, pd.Series]:
        """The relativities, by the name of their term.

        Returns
        -------
        dict
            A Series for each table, indexed by level, with a part of the index for each column of an interaction.
            A curve is indexed by numbers, and runs in straight lines between them. `Tariff` takes the same dict.
        """
        return {table.name: as_series(table) for table in self._record.selected.tables}

    def price(self, data: Data) -> pd.Series:
        """The rate of each row, for one unit of exposure.

        Parameters
        ----------
        data : data frame or path
            The rows to price. Only the rating columns are needed.

        Returns
        -------
        pandas.Series
            On the index of `data`.

        Raises
        ------
        DataError
            If a row has a level that the tariff lacks, a missing value, or a number beyond the ends of a curve.
        """
        schedule = self._record.selected
        risks = read_risks(data, schedule.columns(), _levels(schedule))
        prices = pd.Series(schedule.price(risks.source), index=risks.source.frame.index, name="price")
        return risks.in_every_row(prices)

    # Judgement

    def select(self, term: str, values: Mapping[Any, float], *, reason: str) -> Self:
        """A tariff in which some relativities are chosen by judgement.

        Parameters
        ----------
        term : str
            The name of the table.
        values : dict
            ``{level: relativity}``. A level of an interaction is "x | y" or ``(x, y)``. For a curve the levels are
            numbers: each sets or adds one point, and one beyond an end extends the curve.
        reason : str
            Why, for the record.

        Returns
        -------
        Tariff
            With the base rate as it was, so follow it with `rebalance`.
        """
        return self._after(judgement.select(self._record.selected, term, values, reason))

    def round(self, step: float) -> Self:
        """A tariff in which every relativity is a multiple of `step`.

        Parameters
        ----------
        step : float
            Such as 0.01 or 0.05. Halves round up, and no relativity is rounded to 0.

        Returns
        -------
        Tariff
            With the base rate as it was, so follow it with `rebalance`.
        """
        return self._after(judgement.round_to(self._record.selected, step))

    def limit(self, current: "Tariff", *, change: float) -> Self:
        """A tariff in which no relativity is further than `change` from the current one.

        The current tables are first restated on this tariff's base levels. A factor that only one of the two
        tariffs has counts as 1 in the other, so it is brought in, or taken out, by steps. Several factors can
        still move one risk by more: `Fit.review` and the report show the largest changes.

        Parameters
        ----------
        current : Tariff
            The tariff that is charged today, with the same offsets as this one.
        change : float
            The largest move of a relativity either way, as a share: 0.1 for 10%.

        Returns
        -------
        Tariff
            With the base rate as it was, so follow it with `rebalance`.
        """
        before = record_of("current", current).selected
        return self._after(judgement.limit(self._record.selected, before, change))

    def rebalance(self, data: Data, *, exposure: str | None = None) -> Self:
        """A tariff whose base rate restores the total that the indicated tariff gives on `data`.

        The indicated tariff is this one before any of its `steps`.

        Parameters
        ----------
        data : data frame or path
            The portfolio, with the rating columns and the exposure.
        exposure : str, optional
            The column of exposure. By default the fit's, or for a tariff from elsewhere, "exposure".

        Returns
        -------
        Tariff
            With the same relativities.
        """
        record = self._record
        weight_column = record.exposure if exposure is None else column_name("exposure", exposure)
        columns = [*record.selected.columns(), *record.indicated.columns()]
        source, weight = _read_book(data, columns, weight_column, _levels(record.selected))
        selected = record.selected.price(source)
        # A selection can give a rate to rows that had none. Those count alike on both sides.
        indicated = record.indicated.at(source.frame)
        total = weight @ np.where(np.isnan(indicated), selected, indicated)
        rebalanced = record.selected.scaled(total / (weight @ selected))
        sentence = (
            f"Rebalanced to the indicated total of {total:,.7g} on {counted(len(weight), 'row')}, which moved the base "
            f"rate from {self.base_rate:,.6g} to {rebalanced.base_rate:,.6g}."
        )
        return self._after((rebalanced, sentence))

    # To hand on

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the tariff to a file, which `read_tariff` reads back with its steps and notes.

        Parameters
        ----------
        path : str or path
            Its suffix chooses the format: ".csv" for one long table, ".json", or ".xlsx" for a workbook. A file
            that is already there is replaced, unless the writing fails.
        """
        save_record(self._record, path)

    def to_sql(self) -> str:
        """The price as one SQL expression over the rating columns.

        Returns
        -------
        str
            For ``SELECT <expression> FROM policies``. It gives the rate for one unit of exposure, as `price` does,
            and NULL for a row that has no rate.
        """
        return sql.to_sql(self._record.selected)

    def as_priors(self, *, sd: float, scale: float = 1.0) -> dict[str, Prior]:
        """Priors for a multiplicative model, centred on this tariff.

        Parameters
        ----------
        sd : float
            How far the fit may move: the prior's standard deviation on the log scale, so that 0.1 is about 10%.
            See `Centred`.
        scale : float, default 1.0
            Multiplies the base rate: the expected loss ratio, if the tariff is of premiums.

        Returns
        -------
        dict
            A `LogNormal` for ``"base_rate"`` and a `Centred` for each table, to pass as ``priors=``.
        """
        return schedule_as_priors(self._record.selected, sd, scale)

    def __repr__(self) -> str:
        schedule = self._record.selected
        lines = [f"Tariff with a base rate of {schedule.base_rate:,.6g}"]
        for table in schedule.tables:
            pairs = zip(table.levels[:_MOST_SHOWN], table.relativities, strict=False)
            shown = ", ".join(f"{level} {value:.3f}" for level, value in pairs)
            more = len(table.levels) - _MOST_SHOWN
            lines.append(
                f"  {table.name}: {shown} and {more:,} more" if more > 0 else f"  {table.name}: {shown}"
            )
        lines += [f"  times the column {name!r}" for name in schedule.offsets]
        numbered = [f"{position}. {step}" for position, step in enumerate(self.steps, 1)]
        return "\n".join([*lines, *self.notes, *numbered])


def record_of(argument: str, tariff: object) -> Record:
    """Check that an argument is a tariff."""
    if not isinstance(tariff, Tariff):
        raise SpecError(
            f"{argument} must be a br.Tariff, not a {type(tariff).__name__}. Make one with fit.tariff(), "
            "br.Tariff() or br.read_tariff()."
        )
    return tariff._record


def _levels(schedule: Schedule) -> list[str]:
    return [level for table in schedule.tables for key in table.keys for level in key.labels]


def _read_book(
    data: Data, columns: list[Column], exposure: str | None, levels: list[str]
) -> tuple[Source, np.ndarray]:
    """The rows that are no totals, and the exposure of each."""
    if exposure == EACH_ROW:
        source = read_risks(data, columns, levels).source
        weight = np.ones(len(source.frame))
    else:
        name = exposure or _USUAL_EXPOSURE
        judge = Figures([name], levels=levels)
        columns = [*columns, Column(name, numeric=True)]
        source = sift(read(data, columns, optional=[] if exposure else [name], judge=judge), judge).source
        if name not in source.frame:
            raise SpecError("This tariff does not know its column of exposure. Name it in exposure=.")
        weight = source.frame[name].to_numpy()
        wrong = ~(np.isfinite(weight) & (weight >= 0))
        if wrong.any():
            raise DataError(fault_sentence(source, wrong, "a missing or negative exposure", name))
    if not weight.any():
        raise DataError("The data has no row with any exposure, so there is nothing to balance.")
    return source, weight
