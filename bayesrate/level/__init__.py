"""By how much must rates change? Premiums at today's level, the indication, and how past forecasts fared."""
