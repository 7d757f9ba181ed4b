"""Bayesian insurance ratemaking on PyMC and ArviZ."""

from importlib import metadata as _metadata
from typing import Any as _Any

from bayesrate import classical, datasets
from bayesrate.combine import combine
from bayesrate.compare import compare, fit_many
from bayesrate.data.time.earning import earn
from bayesrate.errors import BayesrateError, BayesrateWarning, DataError, SpecError
from bayesrate.files import File, read_two_way
from bayesrate.fit import Fit, load
from bayesrate.lazy import heavy_import as _heavy_import
from bayesrate.machine.folders import place_pytensor_cache as _place_pytensor_cache
from bayesrate.market import Market, MarketFit
from bayesrate.models import CellModel, Frequency, FrequencySeverity, Severity, Tweedie
from bayesrate.priors import Centred, LogNormal, Normal
from bayesrate.quotes import design_quotes, read_quotes
from bayesrate.rating.files.reading import read_tariff
from bayesrate.rating.tariff import Tariff
from bayesrate.terms import (
    Curve,
    Development,
    Factor,
    Fixed,
    Interaction,
    Linear,
    Offset,
    Ordered,
    Pooled,
    Smooth,
    Spatial,
    Trend,
)

__version__ = _metadata.version("bayesrate")

_place_pytensor_cache()

__all__ = [
    "BayesrateError",
    "BayesrateWarning",
    "CellModel",
    "Centred",
    "Curve",
    "DataError",
    "Development",
    "Factor",
    "File",
    "Fit",
    "Fixed",
    "Frequency",
    "FrequencySeverity",
    "Interaction",
    "Linear",
    "LogNormal",
    "Market",
    "MarketFit",
    "Normal",
    "Offset",
    "Ordered",
    "Pooled",
    "Severity",
    "Smooth",
    "Spatial",
    "SpecError",
    "Tariff",
    "Trend",
    "Tweedie",
    "classical",
    "combine",
    "compare",
    "datasets",
    "design_quotes",
    "earn",
    "fit_many",
    "load",
    "read_quotes",
    "read_tariff",
    "read_two_way",
]


def __getattr__(name: str) -> _Any:
    """`TweedieDistribution` is a PyMC class, so it is imported only when asked for."""
    if name == "TweedieDistribution":
        with _heavy_import():
            from bayesrate.families.tweedie.distribution import TweedieDistribution

        return TweedieDistribution
    raise AttributeError(f"module 'bayesrate' has no attribute {name!r}")
