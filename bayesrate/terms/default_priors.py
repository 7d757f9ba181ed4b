"""The default prior of unpooled effects, on the scale that a user thinks in. docs/priors.md gives the reasons."""

import numpy as np

DEPARTURE_SHARE = 0.5
"""The standard deviation of an unpooled interaction's effects, as a share of that of a main effect."""
_WIDEST_SLOPE = 2.0
"""As a multiple of a level's standard deviation: the most that a slope's prior is widened."""
_END_SHARE = 0.05
"""The share of a number's distinct values that lie beyond each end of its range, so no placeholder sets it."""


def ends(values: np.ndarray) -> np.ndarray:
    """The low and the high end of each column of values, as two rows."""
    found = []
    for column in values.T:
        distinct = np.unique(column)
        beyond = int(_END_SHARE * len(distinct))
        found.append(distinct[[beyond, -1 - beyond]])
    return np.transpose(found)


def slope_sd(scale: float, information: np.ndarray) -> np.ndarray:
    """As that of a level where the rows say nothing, and wider as they say more."""
    return scale * np.minimum(np.sqrt(1 + information * scale**2), _WIDEST_SLOPE)


def thin_centre(sd: float | np.ndarray, information: np.ndarray) -> np.ndarray:
    """The centre at which an effect with no data has a mean relativity of 1. It fades as the data grows."""
    return -(sd**2) / 2 / (1 + information * sd**2)
