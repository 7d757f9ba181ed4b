"""Bayesian insurance ratemaking on PyMC and ArviZ."""
