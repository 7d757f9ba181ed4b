"""Design the quotes to buy from competitors, and read them back."""

from bayesrate.quotes.design import QuoteDesign, design_quotes
from bayesrate.quotes.reading import read_quotes

__all__ = ["QuoteDesign", "design_quotes", "read_quotes"]
