"""Competitors' tariffs from their quotes."""

from bayesrate.market.fit import MarketFit
from bayesrate.market.model import Market

__all__ = ["Market", "MarketFit"]
