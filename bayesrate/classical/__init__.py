"""The classical point estimates, to set beside a posterior. Nothing here samples, or imports PyMC."""

from bayesrate.classical.bias import minimum_bias, traditional
from bayesrate.classical.credibility import buhlmann_straub
from bayesrate.classical.regressions import sur
from bayesrate.classical.transformation import boxcox

__all__ = ["boxcox", "buhlmann_straub", "minimum_bias", "sur", "traditional"]
