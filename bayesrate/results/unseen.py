"""The effects of levels that a fit has never seen."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesrate.errors import DataError, listing
from bayesrate.lazy import special
from bayesrate.terms.base import Term


class FittedTerm(Protocol):
    """What is needed of one term of a fit."""

    @property
    def name(self) -> str: ...

    @property
    def term(self) -> Term: ...


class Part(Protocol):
    """What is needed of the posterior that has the term."""

    @property
    def size(self) -> int: ...

    def unseen_sd(self, fitted: Any) -> np.ndarray | float | None: ...


def unseen_effects(
    part: Part, fitted: FittedTerm, labels: Sequence[str], cells: pd.DataFrame | None
) -> np.ndarray:
    """Draws for the new levels among `cells`. They depend on the label alone, so a level always gets one price."""
    sd = part.unseen_sd(fitted)
    if sd is None:
        raise DataError(f"{fitted.term!r} was not fitted on {listing(labels, quote=True)}.")
    quantiles = special.ndtri((np.arange(part.size) + 0.5) / part.size)
    shuffled = []
    for text in labels:
        digest = sha256(f"{fitted.name}\0{text}".encode()).digest()
        rng = np.random.default_rng(int.from_bytes(digest[:8]))
        shuffled.append(rng.permutation(quantiles))
    return np.array(shuffled) * sd
