"""Which rating columns a report or a workbook can list level by level."""

from bayesrate.data.table import Column, merge_columns
from bayesrate.results.result import Result


def table_columns(result: Result) -> list[Column]:
    """The columns that the rate tables read. A price under a deductible or limit reads more."""
    terms = [fitted for part in result.parts.values() for fitted in part.rating_terms]
    return merge_columns(column for fitted in terms for column in fitted.encoding.columns())


def exact_number_columns(result: Result) -> set[str]:
    """The rating columns that the fit reads as exact numbers, and not as levels or bands.

    They are those that a curve runs along, and any that one part bands while the other does not.
    """
    return {column.name for column in table_columns(result) if column.numeric and not column.cuts}
