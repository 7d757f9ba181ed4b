"""What the models of costs share: a cap on their claims."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

from bayesrate.claims.capping import Cap
from bayesrate.data.table import Table
from bayesrate.models.base import Component
from bayesrate.models.large_losses import LARGE_LOSS_SCALARS
from bayesrate.priors import Scalar


class CostModel(Component):
    """Not a dataclass of its own, so that `cap` keeps the place that each subclass gives it among the arguments."""

    cap: Cap

    def _later_scalars(self) -> list[Scalar]:
        if self.cap is None:
            return []
        return [scalar.with_prior(self.priors) for scalar in LARGE_LOSS_SCALARS]

    def _with_caps(self, tables: Mapping[str, Table]) -> Self:
        if self.cap != "auto":
            return self
        cap = tables[self.measure].cap
        # With too few claims it chose no cap, and the priors of large losses then have no use.
        unused = [scalar.name for scalar in LARGE_LOSS_SCALARS if cap is None]
        priors = {name: prior for name, prior in self.priors.items() if name not in unused}
        return replace(self, cap=cap, priors=priors)  # type: ignore[call-arg]
