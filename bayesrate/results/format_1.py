"""What changes in a fit saved in format 1 as it is opened."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrate.data.ordering import evident_order
from bayesrate.data.table import band_values
from bayesrate.results.result import Result
from bayesrate.terms.ordered import Ordered


def upgraded_settings(plain: dict[str, Any]) -> dict[str, Any]:
    """Its fits trusted their families, and loaded cost above a cap back in proportion."""
    for model in (plain["model"], plain["model"].get("frequency"), plain["model"].get("severity")):
        if isinstance(model, dict) and model["type"] in ("Frequency", "Severity", "Tweedie"):
            model["robust"] = False
    for part in plain["parts"].values():
        part |= {"stream": "", "overdispersion": None, "claims": None, "passing": None}
        part["table"]["cap"] = None
    # Where both parts pool a column, its new levels need draws of their own in each.
    (_, first), *others = plain["parts"].items()
    for name, part in others:
        if any(scalar.endswith("_spread") and scalar in first["scalars"] for scalar in part["scalars"]):
            part["stream"] = name
    return plain


def upgraded_result(result: Result) -> Result:
    """Its cells are changed in place, since every part has that one frame."""
    _declare_orders(result)
    return _with_top_bands_off_their_cuts(result)


def _declare_orders(result: Result) -> None:
    """A refit keeps the order that was fitted, even if the names do not prove it."""
    cells = result.cells
    terms = [fitted.term for part in result.parts.values() for fitted in part.terms]
    for term in terms:
        if isinstance(term, Ordered) and term.order is None and cells[term.column].dtype == "category":
            levels = cells[term.column].cat
            if evident_order(levels.categories) is None:
                cells[term.column] = levels.as_ordered()


def _with_top_bands_off_their_cuts(result: Result) -> Result:
    """A top band was held as the next number above its cut, which would now be read as on the cut."""
    cells = result.cells
    base = dict(result.base)
    for column in result.columns(all_predictors=True):
        for edge in column.every_edge:
            just_above, inside = np.nextafter(edge, np.inf), float(band_values([edge])[-1])
            if column.cuts and column.name in cells:
                cells[column.name] = cells[column.name].replace(just_above, inside)
            if base.get(column.name) == just_above:
                base[column.name] = inside
    return replace(result, base=base)
