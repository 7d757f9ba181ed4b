"""A fit through time: its periods, and its rates at one moment."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.data.time.spans import YEAR
from bayesrate.plan import MEAN
from bayesrate.results.posterior import Fitted, Posterior
from bayesrate.results.result import Result
from bayesrate.terms.time.periods import FIRST_SHOCK, Periods


def trend_term(part: Posterior) -> tuple[Fitted, Periods] | None:
    """The trend of a part's price, with its periods."""
    for fitted in part.rating_terms:
        if isinstance(fitted.encoding, Periods):
            return fitted, fitted.encoding
    return None


def trend_periods(result: Result) -> Periods | None:
    """Those of the first part that has a trend."""
    trends = [trend for part in result.parts.values() if (trend := trend_term(part))]
    return trends[0][1] if trends else None


def period_column(result: Result) -> str | None:
    """The column that a trend or a development reads."""
    if periods := trend_periods(result):
        return periods.column
    terms = [fitted for part in result.parts.values() for fitted in part.development_terms]
    return terms[0].columns()[0].name if terms else None


def trend_effects(result: Result, labels: list[str]) -> np.ndarray:
    """Periods by draws: the logarithm of what the trends and shocks of all the parts multiply a price by."""
    effects = np.zeros((len(labels), result.size))
    for part in result.parts.values():
        if trend := trend_term(part):
            fitted, periods = trend
            effects += replace(part, terms=[fitted], passing=None).eta(pd.DataFrame({periods.column: labels}))
    return effects


def at_time(result: Result, time: float) -> Result:
    """The fit with no terms of time. Its prices are of final claims in a new year around `time`, with a new shock.

    It serves for prices alone, since its draws no longer describe its tables.
    """
    return replace(result, parts={name: _part_at(part, time) for name, part in result.ultimate.parts.items()})


def at_next_period(result: Result) -> Result:
    """As `at_time`, in the middle of the period after the last one fitted."""
    periods = trend_periods(result)
    return (
        result.ultimate
        if periods is None
        else at_time(result, float(periods.time(np.array(periods.next_start))))
    )


def without_trend(result: Result) -> Result:
    """The fit whose prices are to be multiplied by the exponential of `trend_effects`."""
    parts = {}
    for name, part in result.parts.items():
        terms = [fitted for fitted in part.terms if not (fitted.term.is_trend and fitted.predictor == MEAN)]
        parts[name] = replace(part, terms=terms)
    return replace(result, parts=parts)


def with_trend_at(part: Posterior, time: float) -> Posterior:
    """A part in which every period has the trend's level at `time`, and still its own shock."""
    trend = trend_term(part)
    if trend is None:
        return part
    fitted, periods = trend
    shocks = np.vstack([np.zeros((FIRST_SHOCK, part.size)), fitted.effects[FIRST_SHOCK:]])
    terms = [replace(each, effects=shocks) if each is fitted else each for each in part.terms]
    return _raised(replace(part, terms=terms), _level(fitted, periods, time))


def future_effect(part: Posterior, fitted: Fitted, periods: Periods, time: float) -> np.ndarray:
    """Draws of a trend's effect over a new year around `time`. The shocks of its shorter periods partly cancel."""
    new_year = max(periods.starts[-1] + YEAR, int(time) * YEAR)
    of_year, *of_period = part.unseen_effects(fitted, periods.shocks(new_year))
    return _level(fitted, periods, time) + of_year + sum(of_period) * np.sqrt(periods.months / YEAR)


def new_segment_shocks(part: Posterior, fitted: Fitted) -> Fitted:
    """A term of segments' shocks as one of their factor alone, with those of a new year."""
    trend = trend_term(part)
    assert trend is not None
    _, periods = trend
    (factor,) = [levels for levels in fitted.encoding.level_parts if levels.column != periods.column]
    effects = part.unseen_effects(fitted, factor.levels) * np.sqrt(periods.months / YEAR)
    return replace(fitted, encoding=factor, effects=effects, expected=None)


def _level(fitted: Fitted, periods: Periods, time: float) -> np.ndarray:
    (columns,) = periods.trend_columns(np.array([time]))
    return columns @ fitted.effects[:FIRST_SHOCK]


def _raised(part: Posterior, effect: np.ndarray) -> Posterior:
    intercept, *others = part.terms
    return replace(part, terms=[replace(intercept, effects=intercept.effects + effect), *others])


def _part_at(part: Posterior, time: float) -> Posterior:
    terms = [fitted for fitted in part.terms if not fitted.term.is_trend]
    moved = replace(
        part, terms=[new_segment_shocks(part, each) if each.term.is_segment_shock else each for each in terms]
    )
    for fitted in part.terms:
        if not isinstance(fitted.encoding, Periods):
            continue
        effect = future_effect(part, fitted, fitted.encoding, time)
        if fitted.predictor == MEAN:
            moved = _raised(moved, effect)
        else:
            scalar = part.scalars[fitted.predictor] * np.exp(effect)
            moved = replace(moved, scalars={**moved.scalars, fitted.predictor: scalar})
    if part.passing is None:
        return moved
    return replace(moved, passing=replace(part.passing, sizes=_part_at(part.passing.sizes, time)))
