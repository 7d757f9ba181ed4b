"""Telling a row of totals from a real level that happens to be called "Total"."""

from bayesrate.files.totals.judges import Figures, Judge, Risks, Rows, Settled
from bayesrate.files.totals.judging import Totals
from bayesrate.files.totals.marks import has_total_word
from bayesrate.files.totals.words import could_be_total, is_surely_total

__all__ = [
    "Figures",
    "Judge",
    "Risks",
    "Rows",
    "Settled",
    "Totals",
    "could_be_total",
    "has_total_word",
    "is_surely_total",
]
