"""Limits on size. Each is above what a real book of business needs, so passing one points to a mistake."""

MAX_COLUMNS = 20_000
"""Columns in one file. A worksheet holds 16,384."""

MAX_LEVELS = 200_000
"""Levels of one term. The United States has about 42,000 ZIP codes."""

MAX_GRID_CELLS = 5_000_000
"""Cells in a table of every combination of levels."""

MAX_WORKBOOK_BYTES = 2_000_000_000
"""A workbook's size once unpacked: about a million rows of 40 columns."""

MAX_TOML_BYTES = 20_000_000
"""The size of a model's TOML file."""

HEADER_SEARCH_ROWS = 200
"""How far down a file the header is looked for, unless `header_row` gives it."""
