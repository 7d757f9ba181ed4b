"""The share of cost that a deductible and limit leave, as a spreadsheet can work it out.

Where every risk's claims are the same but for their scale, the share of cost above an amount depends only on that
amount over the risk's mean claim. One table then serves every risk and layer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.output.columns import table_columns
from bayesrate.output.workbook.parts import curve_table
from bayesrate.output.workbook.tables import PlacedPart, steps_sheet
from bayesrate.rating.workbook.placed import PlacedTable, place_table
from bayesrate.rating.workbook.sheets import Book
from bayesrate.results.layer import LayerColumns
from bayesrate.results.result import Result

_MULTIPLE = "multiple of the mean claim"
_MULTIPLES = np.append(0, np.geomspace(1e-3, 1e6, 901))
"""Of the mean claim. Each is 2.3% above the last, which is near enough for straight lines between them."""
NO_LIMIT = 2e6
"""The multiple that ends the table, with no cost above it."""
_DRAWS = 400
_OTHER_SCALE = 0.5
"""A change in the predictor, which must leave the table as it is."""
_SAME_SHARE = 1e-6


@dataclass(frozen=True)
class PlacedLayer:
    """The tables that turn a cost from the ground up into what is paid, and where they are."""

    columns: LayerColumns
    mean_claim: PlacedPart
    shares: PlacedTable
    """Of the cost, above each multiple of the mean claim."""

    def _share_above(self, multiple: np.ndarray) -> np.ndarray:
        return self.shares.table.at(pd.DataFrame({_MULTIPLE: np.minimum(multiple, NO_LIMIT)}))

    def share_paid(self, cells: pd.DataFrame) -> np.ndarray:
        """As the calculator finds it."""
        layer = self.columns.of(cells)
        assert layer is not None
        mean_claim = self.mean_claim.part.at(cells)
        return self._share_above(layer.floor / mean_claim) - self._share_above(layer.ceiling / mean_claim)


def layer_sheets(book: Book, result: Result, written: Sequence[PlacedPart]) -> PlacedLayer | None:
    """Write the tables for a fit of payments. None for any other, and where one table cannot serve every risk.

    `written` are the parts that have their tables already.
    """
    if not result.is_of_payments or result.last.large is not None or result.last.varying:
        return None
    columns = result.layer_columns
    if {column.name for column in table_columns(result)} & set(columns.roles.values()):
        return None
    shares = _shares_above(result, shift=0.0)
    if not np.allclose(shares, _shares_above(result, shift=_OTHER_SCALE), rtol=0, atol=_SAME_SHARE):
        return None

    severity = next((placed for placed in written if placed.name == "severity"), None)
    mean_claim = severity or steps_sheet(book, result, "severity")
    table = curve_table(_MULTIPLE, np.append(_MULTIPLES, NO_LIMIT), np.append(shares, 0.0))
    sheet = book.sheet(
        "Layers", "The share of cost above each multiple of a risk's mean claim. The last is no limit."
    )
    return PlacedLayer(
        columns, mean_claim, place_table(book, sheet, table, "share of cost above it", "0.000000")
    )


def _shares_above(result: Result, shift: float) -> np.ndarray:
    """For the base risk with `shift` added to its predictor: expected cost above each multiple, over all of it."""
    sizes = result.last.thin(_DRAWS)
    eta = sizes.eta(result.profiles(), result.outside_base()) + shift
    law = sizes.law(eta, sizes.scalars)
    mean = law.mean.mean()
    return law.excess(_MULTIPLES[:, None] * mean).mean(axis=1) / mean
