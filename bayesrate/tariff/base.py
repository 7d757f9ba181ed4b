"""Move a default base off a thin level, once the fit shows which levels are thin."""

from dataclasses import replace

import numpy as np

from bayesrate.data.not_recorded import NOT_RECORDED, as_base
from bayesrate.results.posterior import Fitted, Local
from bayesrate.results.result import Result, level_totals
from bayesrate.results.unseen import AVERAGE
from bayesrate.tariff.relativities import THIN, relative_errors


def with_firm_base(result: Result) -> Result:
    """Each base that the user did not name is the level with most exposure among those that are not thin.

    If all are thin, a pooled term is stated against its average, and any other keeps its base.
    """
    if isinstance(result.first.family, Local):
        return result
    base = dict(result.base)
    errors = relative_errors(result)
    for name, fitted in result.terms.items():
        if not _has_default_level(result, fitted):
            continue
        is_firm = (errors[name] <= THIN) & (fitted.encoding.grid().index != NOT_RECORDED)
        if is_firm.any():
            exposure = level_totals(fitted, result.cells, result.first.exposure)
            value = fitted.encoding.grid()[name].iloc[int(np.argmax(exposure * is_firm))]
            is_thin_now = not is_firm[fitted.encoding.locate(result.profiles())[0]]
            if is_thin_now:
                base[name] = as_base(value)
        elif _has_average(result, name):
            base[name] = AVERAGE
    return replace(result, base=base)


def _has_default_level(result: Result, fitted: Fitted) -> bool:
    if not fitted.encoding.has_base or fitted.encoding.is_curve or fitted.term.is_given:
        return False
    namesakes = [
        each for part in result.parts.values() for each in part.terms if each.term.name == fitted.name
    ]
    return all(each.term.base_value(each.encoding) is None for each in namesakes)


def _has_average(result: Result, name: str) -> bool:
    """True if only pooled main terms read the column, and as labels."""
    for part in result.parts.values():
        for fitted in part.terms:
            for column in fitted.encoding.columns():
                is_pooled_main = fitted.encoding.has_base and part.unseen_sd(fitted) is not None
                if column.name == name and (column.numeric or not is_pooled_main):
                    return False
    return all(column.name != name for column in result.layer_columns.columns)
