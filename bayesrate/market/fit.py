"""`MarketFit`: the result of a `Market`, with the questions that only a market can answer."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesrate.analysis import earlier, relativities
from bayesrate.data.source import Data
from bayesrate.fit import Fit
from bayesrate.market import prediction
from bayesrate.market.table import MARKET
from bayesrate.market.views import family_of, tariff
from bayesrate.priors import Prior


class MarketFit(Fit):
    """A fitted market."""

    def relativities(self, prob: float = 0.9, *, base: Mapping[str, Any] | None = None) -> pd.DataFrame:
        result = relativities.rebased(self._result, base)
        names = [MARKET, *family_of(result).companies]
        tables = {name: relativities.relativities(tariff(result, name), prob) for name in names}
        return pd.concat(tables, names=["company"]).reset_index(level=0).reset_index(drop=True)

    def predict(self, data: Data, prob: float = 0.9) -> pd.DataFrame:
        return prediction.predict(self._result, data, prob)

    def simulate(self, data: Data, *, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
        return prediction.simulate(self._result, data, draws, seed)

    def as_priors(self, *, sd: float, scale: float = 1.0) -> dict[str, Prior]:
        return earlier.as_priors(tariff(self._result), sd, scale)
