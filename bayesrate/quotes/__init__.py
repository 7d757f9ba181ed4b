"""Design the quotes to buy from competitors, and read them back."""

from bayesrate.quotes.design import QuoteDesign, design_quotes
from bayesrate.quotes.proposal import QuoteProposal
from bayesrate.quotes.reading import read_quotes

__all__ = ["QuoteDesign", "QuoteProposal", "design_quotes", "read_quotes"]
