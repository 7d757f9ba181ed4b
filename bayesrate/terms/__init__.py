"""The terms of a rating plan. `base.Term` is the interface, and each kind of term has a file named for it."""

from bayesrate.terms.curve import Curve, Linear
from bayesrate.terms.factor import Factor
from bayesrate.terms.fixed import Fixed
from bayesrate.terms.interaction import Interaction
from bayesrate.terms.offset import Offset
from bayesrate.terms.ordered import Ordered
from bayesrate.terms.pooled import Pooled
from bayesrate.terms.smooth import Smooth
from bayesrate.terms.spatial import Spatial
from bayesrate.terms.time.development import Development
from bayesrate.terms.time.trend import Trend

__all__ = [
    "Curve",
    "Development",
    "Factor",
    "Fixed",
    "Interaction",
    "Linear",
    "Offset",
    "Ordered",
    "Pooled",
    "Smooth",
    "Spatial",
    "Trend",
]
