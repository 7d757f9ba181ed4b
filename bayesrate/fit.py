"""`Fit`: the self-contained result of a model. Each method hands over to `analysis` or `output`."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, cast

import pandas as pd

from bayesrate.data.source import Data
from bayesrate.output.idata import inference_data
from bayesrate.priors import Prior
from bayesrate.results import storage
from bayesrate.results.result import Diagnostics, Result
from bayesrate.risk import simulation
from bayesrate.tariff import carry_forward, credibility, parameters, prediction, relativities

if TYPE_CHECKING:
    from bayesrate.output.plots import Plots

type Path = str | os.PathLike[str]
type By = str | Sequence[str] | None


class Fit:
    """A fitted model. Intervals have equal tails and hold `prob` of the posterior."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._result.model

    @property
    def base(self) -> dict[str, str]:
        """The base level of each main term."""
        return relativities.base_levels(self._result)

    @property
    def seed(self) -> int:
        """The seed that repeats this fit."""
        return self._result.seed

    @property
    def left_out(self) -> pd.DataFrame:
        """The rows that were not fitted: what they have (`reason`), their `count`, and their labels (`rows`)."""
        rows = [(item.reason, item.count, list(item.rows)) for item in self._result.left_out]
        return pd.DataFrame(rows, columns=["reason", "count", "rows"])

    @property
    def notes(self) -> list[str]:
        """What was done to the data or noticed in it, in plain sentences."""
        return [*self._result.cautions, *self._result.notes]

    @property
    def frequency(self) -> "Fit":
        """The frequency part of a `FrequencySeverity` fit, on the same base."""
        return Fit(self._result.only("frequency"))

    @property
    def severity(self) -> "Fit":
        """The severity part of a `FrequencySeverity` fit, on the same base."""
        return Fit(self._result.only("severity"))

    @cached_property
    def idata(self) -> Any:
        """The draws as ArviZ takes them: parameters, and each term's relativities by level."""
        return inference_data(self._result)

    def diagnostics(self) -> Diagnostics:
        """A record with `ok`, `min_ess`, `max_rhat`, `divergences`, and `problems` in plain sentences."""
        return self._result.diagnostics

    def relativities(self, prob: float = 0.9, *, base: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Each level's expected value over the base level's: `term`, `level`, `mean`, `lower`, `upper`, `exposure`.

        `thin` marks levels whose own data says little. Where the form is not multiplicative, the other
        factors are at their base and `difference` gives the gap in money. A `FrequencySeverity` fit adds
        `frequency` and `severity`. `base` restates the table against other levels, ``{term: level}``.
        """
        return relativities.relativities(relativities.rebased(self._result, base), prob)

    def parameters(self, prob: float = 0.9) -> pd.DataFrame:
        """`base_rate` and the other scalars, by name, with `mean`, `sd`, `lower` and `upper`."""
        return parameters.parameters(self._result, prob)

    def forms(self) -> pd.DataFrame:
        """How plausible the multiplicative and additive forms are, for a model that learned its power.

        `probability` is twice the posterior's tail beyond the form's power, and `distance` is in standard
        deviations.
        """
        return parameters.forms(self._result)

    def predict(self, data: Data, prob: float = 0.9) -> pd.DataFrame:
        """The expected value of each row for one unit of exposure, or one claim: `mean`, `lower`, `upper`.

        Only the rating columns are needed. If the model has pooled terms, `new_level` marks the rows that
        have a level never seen; they are priced at its complement, with a wider interval.
        """
        return prediction.predict(self._result, data, prob)

    def rates(self, prob: float = 0.9) -> pd.DataFrame:
        """Every combination of levels, empty ones too, with its `exposure`, `observed` value and fitted rate."""
        return prediction.rates(self._result, prob)

    def simulate(self, data: Data, *, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
        """Future outcomes of the rows, process noise included: one column for each draw.

        They are like the model's outcome column: claims, total amounts, or a `CellModel`'s rates. `data`
        needs the exposure, or the claim counts of a `Severity` model that names them. There are 1,000 draws
        by default, and fewer above 20,000 rows.
        """
        return simulation.simulate(self._result, data, draws, seed)

    def credibility(self, term: str, prob: float = 0.9) -> pd.DataFrame:
        """For each level of a pooled term: `observed`, `complement`, `z`, `mean`, `lower`, `upper`, `exposure`.

        The rates are for the level with the other factors at their base.
        """
        return credibility.credibility(self._result, term, prob)

    def exposure_for_credibility(self, term: str, z: float, prob: float = 0.9) -> pd.Series:
        """The exposure that a typical level of a pooled term needs to reach `z`: `median`, `lower`, `upper`."""
        return credibility.exposure_for_credibility(self._result, term, z, prob)

    def exceedance(self, term: str, levels: Sequence[Any] | None = None) -> pd.DataFrame:
        """The probability that the row's level has a higher rate than the column's, for all or some levels."""
        return relativities.exceedance(self._result, term, levels)

    def justified_scale(self, term: str, prob: float = 0.9) -> pd.DataFrame:
        """A `Fixed` term's `given` scale beside the one that experience supports. This fits the model again."""
        return carry_forward.justified_scale(self._result, term, prob)

    def as_priors(self, *, sd: float, scale: float = 1.0) -> dict[str, Prior]:
        """Priors for another model, centred on this tariff with strength `sd` (see `Centred`).

        `scale` multiplies the base rate, for inflation or a loss ratio.
        """
        return carry_forward.as_priors(self._result, sd, scale)

    def screen_interactions(self) -> pd.DataFrame:
        """Pairs of terms ranked by the evidence for an interaction between them, with no refit."""
        from bayesrate.checks.interactions import screen_interactions

        return screen_interactions(self._result)

    def base_premium(
        self, data: Data = None, *, period: str | None = None, prob: float = 0.9, claims: Data = None
    ) -> pd.DataFrame:
        """The base premium that balances the relativities to aggregate cost, in all and for each `period`."""
        from bayesrate.tariff.base_premium import base_premium

        return base_premium(self._result, data, period=period, prob=prob, claims=claims)

    def layer_factors(
        self, *, deductible: Any = 0.0, limit: Any = None, data: Data = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The share of cost that is left under each deductible and limit, for the base risk or rows of `data`.

        Each may be an amount, a list of amounts, or the name of a column of `data`. The limit is on the payment.
        """
        from bayesrate.tariff.layers import layer_factors

        return layer_factors(self._result, deductible=deductible, limit=limit, data=data, prob=prob)

    def dislocation(
        self, data: Data, *, premium: str, by: By = None, loss_ratio: float | None = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """Who moves against the current `premium`, by how much, and the probability of being underpriced."""
        from bayesrate.tariff.dislocation import dislocation

        return dislocation(self._result, data, premium=premium, by=by, loss_ratio=loss_ratio, prob=prob)

    def forecast(
        self,
        data: Data = None,
        *,
        by: By = None,
        premium: str | None = None,
        confidence: float = 0.95,
        prob: float = 0.9,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Next year's total for a portfolio (the fitted one by default), with parameter and process risk apart."""
        from bayesrate.risk.forecast import forecast

        return forecast(
            self._result, data, by=by, premium=premium, confidence=confidence, prob=prob, seed=seed
        )

    def check(self) -> pd.DataFrame:
        """Posterior predictive checks by name, with `passed`, their figures and a plain `sentence`."""
        from bayesrate.checks import check

        return check(self._result)

    def actual_vs_expected(
        self, by: By = None, data: Data = None, *, prob: float = 0.9, claims: Data = None
    ) -> pd.DataFrame:
        """`actual`, `expected`, their `ratio` and the band that chance allows, on the fitted or on new data."""
        from bayesrate.checks.actual_vs_expected import actual_vs_expected

        return actual_vs_expected(self._result, by, data, prob=prob, claims=claims)

    def validate(self, data: Data, *, claims: Data = None) -> pd.Series:
        """Deviance, weighted errors, Gini and lift on rows that were not fitted, such as a later period."""
        from bayesrate.comparison.validation import validate

        return validate(self._result, data, claims=claims)

    def cross_validate(self, folds: int = 5, *, seed: int = 0, executor: Any = None) -> pd.DataFrame:
        """The scores of `validate` on each of `folds` refits. `executor` is any from `concurrent.futures`."""
        from bayesrate.comparison.validation import cross_validate

        return cross_validate(self._result, folds, seed=seed, executor=executor)

    def lift(
        self, data: Data = None, *, other: "Fit | None" = None, bands: int = 10, claims: Data = None
    ) -> pd.DataFrame:
        """`actual` and `expected` rates in bands of equal exposure, from the lowest price to the highest.

        With another fit, a double lift: the bands go by the ratio of the two prices, and `other` has its rates.
        """
        from bayesrate.comparison.validation import lift_table

        rival: Any = other._result if isinstance(other, Fit) else other
        return lift_table(self._result, data, other=rival, bands=bands, claims=claims)

    @property
    def plot(self) -> "Plots":
        """Matplotlib figures: ``fit.plot.relativities()`` and others."""
        from bayesrate.output.plots import Plots

        return Plots(self._result)

    def report(
        self,
        path: Path,
        *,
        title: str | None = None,
        data: Data = None,
        premium: str | None = None,
        loss_ratio: float | None = None,
    ) -> None:
        """Write one offline HTML file. With `data` and its current `premium`, it shows the dislocation too."""
        from bayesrate.output.report import write_report

        write_report(self._result, path, title=title, data=data, premium=premium, loss_ratio=loss_ratio)

    def to_excel(self, path: Path) -> None:
        """Write the rate tables, and a calculator sheet whose formulas give a quote."""
        from bayesrate.output.workbook import write_workbook

        write_workbook(self._result, path)

    def __repr__(self) -> str:
        from bayesrate.output.display import as_text

        return as_text(self._result)

    def _repr_html_(self) -> str:
        from bayesrate.output.display import as_html

        return as_html(self._result)

    def save(self, path: Path) -> None:
        """Write the whole fit to one netCDF file, which `load` opens. An interrupted save changes nothing."""
        storage.save(self._result, path)


class _MakesFits(Protocol):
    """A model, which knows the kind of `Fit` that serves its results."""

    def _wrap(self, result: Result) -> Fit: ...


def load(path: Path) -> Fit:
    """Open a saved fit. It needs neither the data nor PyMC."""
    result = storage.read_result(path)
    return cast(_MakesFits, result.model)._wrap(result)
