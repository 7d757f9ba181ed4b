"""The draws as data: saving them, and reading new rows against them."""
