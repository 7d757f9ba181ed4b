"""A tariff as the priors of a model."""

import numpy as np

from bayesrate.arguments import number
from bayesrate.priors import Centred, LogNormal, Prior
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import NEW
from bayesrate.terms.intercept import BASE_RATE


def schedule_as_priors(schedule: Schedule, sd: float, scale: float) -> dict[str, Prior]:
    base_rate = schedule.base_rate * number("scale", scale, above=0)
    priors: dict[str, Prior] = {BASE_RATE: LogNormal(base_rate, sd)}
    for table in schedule.tables:
        is_listed = ~(table.labels() == NEW).any(axis=1).to_numpy()
        relativities = dict(
            zip(np.array(table.levels)[is_listed], table.relativities[is_listed], strict=True)
        )
        new_level = None
        spread = float(np.log(table.relativities).std())
        if table.default_row >= 0 and table.curve is None and spread > 0:
            new_level = LogNormal(table.relativities[table.default_row] * np.exp(-(spread**2) / 2), spread)
        priors[table.name] = Centred(relativities, sd=sd, new_level=new_level)
    return priors
