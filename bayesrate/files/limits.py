"""Limits on size. Each is above what a real book of business needs, so passing one points to a mistake."""

MAX_COLUMNS = 20_000
"""Columns in one file. A worksheet holds 16,384."""

MAX_LEVELS = 200_000
"""Levels of one term. The United States has about 42,000 ZIP codes."""

MAX_GRID_CELLS = 5_000_000
"""Cells in a table of every combination of levels."""

MAX_WORKBOOK_BYTES = 2_000_000_000
"""A workbook's size once unpacked: about a million rows of 40 columns."""

LARGE_PARQUET_ROWS = 5_000_000
"""A Parquet file with more rows is summed as it is read, and not loaded."""

LARGE_TEXT_BYTES = 250_000_000
"""The same for the size of a CSV or TSV file."""

MAX_LOADED_BYTES = 2_000_000_000
"""A large text file that is too untidy to sum is loaded up to this size; Parquet up to a quarter of it."""

MAX_COLLECTED_ROWS = 5_000_000
"""An engine's frame is collected up to this size, if only the order of its rows can show its totals."""

ENGINE_MEMORY_BYTES = 1_500_000_000
"""The memory that DuckDB may use for a file, before it spills to a temporary folder."""

MAX_TOML_BYTES = 20_000_000
"""The size of a model's TOML file."""

HEADER_SEARCH_ROWS = 200
"""How far down a file the header is looked for, unless `header_row` gives it."""

MAX_QUOTED_LINE = 60
"""The characters of a skipped title or footnote that a note quotes."""

MAX_QUOTED_CELL = 40
"""The characters of a faulty cell that an error quotes."""

MAX_QUOTED_EXAMPLES = 3
"""The cells or levels that one message quotes."""
