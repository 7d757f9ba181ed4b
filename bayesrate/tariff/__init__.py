"""What to charge: relativities, prices, credibility, layers and dislocation."""
