"""The share of cost that a deductible and limit leave, as a spreadsheet can work it out.

Where every risk's claims are the same but for their scale, the share of cost above an amount depends only on that
amount over the risk's mean claim. One table then serves every risk and layer.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.output.columns import table_columns
from bayesrate.output.workbook.formulas import PlacedTariff
from bayesrate.output.workbook.tables import steps_sheet
from bayesrate.rating.workbook.sheets import GENERAL, Book, Field, Ranges
from bayesrate.results.layer import LayerColumns
from bayesrate.results.result import Result

_MULTIPLES = np.append(0, np.geomspace(1e-3, 1e6, 901))
"""Of the mean claim. Each is 2.3% above the last, which is near enough for straight lines between them."""
_NO_LIMIT = 2e6
"""The multiple that ends the table, with no cost above it."""
_DRAWS = 400
_OTHER_SCALE = 0.5
"""A change in the predictor, which must leave the table as it is."""
_SAME_SHARE = 1e-6


@dataclass(frozen=True)
class PlacedLayer:
    """The tables that turn a cost from the ground up into what is paid, and where they are."""

    columns: LayerColumns
    mean_claim: PlacedTariff
    multiples: np.ndarray
    shares: np.ndarray
    """Of the cost, above each multiple of the mean claim."""
    ranges: Ranges

    def share_above(self, multiple: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(multiple, self.multiples, self.shares))

    def share_paid(self, cells: pd.DataFrame) -> np.ndarray:
        """As the calculator finds it."""
        layer = self.columns.of(cells)
        assert layer is not None
        mean_claim = self.mean_claim.tariff.quote(cells)
        return self.share_above(layer.floor / mean_claim) - self.share_above(layer.ceiling / mean_claim)


def layer_sheets(book: Book, result: Result) -> PlacedLayer | None:
    """Write the tables for a fit of payments. None for any other, and where one table cannot serve every risk."""
    if not result.is_of_payments or result.last.large is not None or result.last.varying:
        return None
    columns = result.layer_columns
    if {column.name for column in table_columns(result)} & set(columns.roles.values()):
        return None
    shares = _shares_above(result, shift=0.0)
    if not np.allclose(shares, _shares_above(result, shift=_OTHER_SCALE), rtol=0, atol=_SAME_SHARE):
        return None

    mean_claim = steps_sheet(book, result, "severity")
    multiples = np.append(_MULTIPLES, _NO_LIMIT)
    shares = np.append(shares, 0.0)
    sheet = book.sheet(
        "Layers", "The share of cost above each multiple of a risk's mean claim. The last is no limit."
    )
    fields = [
        Field("along", "multiple of the mean claim", multiples, GENERAL),
        Field("values", "share of cost above it", shares, "0.000000"),
    ]
    return PlacedLayer(columns, mean_claim, multiples, shares, book.table(sheet, fields))


def _shares_above(result: Result, shift: float) -> np.ndarray:
    """For the base risk with `shift` added to its predictor: expected cost above each multiple, over all of it."""
    sizes = result.last.thin(_DRAWS)
    eta = sizes.eta(result.profiles(), result.outside_base()) + shift
    law = sizes.law(eta, sizes.scalars)
    mean = law.mean.mean()
    return law.excess(_MULTIPLES[:, None] * mean).mean(axis=1) / mean
