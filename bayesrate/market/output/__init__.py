"""A market's figures, report, workbook and ArviZ data."""
