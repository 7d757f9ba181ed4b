"""Which rating columns a report or a workbook can list level by level."""

from bayesrate.results.result import Result


def exact_number_columns(result: Result) -> set[str]:
    """The rating columns that the fit reads as exact numbers, and not as levels or bands.

    They are those that a curve runs along, and any that one part bands while the other does not.
    """
    return {column.name for column in result.columns() if column.numeric and not column.cuts}
