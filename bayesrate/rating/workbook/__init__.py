"""A tariff as a workbook with live formulas, and the sheets and formulas that a fit's workbook shares with it."""

from bayesrate.rating.workbook.reading import read_record
from bayesrate.rating.workbook.writing import write_tariff

__all__ = ["read_record", "write_tariff"]
