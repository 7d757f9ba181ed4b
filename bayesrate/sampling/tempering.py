"""Find a fit's tempering: a robust one's by turns of the search and the scatter around its mode, and any tilt."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrate.families.base import Params
from bayesrate.passes.lanes import LANES
from bayesrate.passes.tables import summed_squares
from bayesrate.plan import MEAN, Tempering
from bayesrate.sampling import kernels
from bayesrate.sampling.backend import Density
from bayesrate.sampling.graph import WHITENING
from bayesrate.sampling.layout import NO_SPREAD, Layout
from bayesrate.sampling.scatter import CellSums, cell_sums, overdispersion, variance_power
from bayesrate.sampling.search import Search
from bayesrate.sampling.tilt import tilt

_MOST_ROUNDS = 8
_SETTLED = 0.05
"""The rounds end when the overdispersion moves by less than this share: half as much in a range's width."""
_LIGHT_ROW = 3.0
"""The information of a row that holds a few claims at most."""
_PROBE_VALUES = 10_000_000
"""Cells times probes, in measuring the variance of each cell's predictor."""
_MOST_PROBES = 400


@dataclass(frozen=True)
class _Mode:
    """The rows' scatter around the middle of a whitened density."""

    sums: CellSums
    absorbed: np.ndarray
    """For each cell, the leverage of one unit of the family's information."""
    power: float

    @property
    def overdispersion(self) -> float:
        return overdispersion(self.sums, self.absorbed, self.power)


def tempered(search: Search) -> Density:
    """Run the search with the likelihood tempered as the plan asks, and leave that in `search.tempering`."""
    density = search.whitened()
    if search.layout.plan.robust:
        density = _with_overdispersion(search, density)
    middle = _effects(density, np.zeros(density.size))
    tempering = search.tempering
    eta = search.layout.predictor(middle)
    slopes = tilt(search.layout, eta, search.parameters(middle), tempering.overdispersion)
    if slopes is not None:
        search.temper(replace(tempering, tilt=slopes))
    is_as_whitened = slopes is None and tempering.overdispersion == 1
    return density if is_as_whitened else search.whitened()


def _with_overdispersion(search: Search, trusting: Density) -> Density:
    """Temper the search by the rows' scatter. The density returned is of the last round, and near that."""
    anchor = search.anchor()
    ratio = max(_mode(search, trusting).overdispersion, _without_pooling(search, trusting))
    density = trusting
    for _ in range(_MOST_ROUNDS):
        if ratio == 1:
            break
        search.temper(Tempering(ratio, anchor))
        density = search.whitened()
        found = _mode(search, density).overdispersion
        is_settled = abs(found / ratio - 1) < _SETTLED
        ratio = found
        if is_settled:
            break
    if ratio == 1:
        search.temper(Tempering())
        return trusting
    search.temper(Tempering(ratio, anchor))
    return density


def _mode(search: Search, density: Density) -> _Mode:
    layout = search.layout
    middle = _effects(density, np.zeros(density.size))
    p = search.parameters(middle)
    variance = _predictor_variance(layout, density, middle)
    return _Mode(
        sums=_sums(layout, middle, p),
        absorbed=variance / search.tempering.overdispersion,
        power=variance_power(layout.plan.family, p),
    )


def _sums(layout: Layout, effects: np.ndarray, p: Params) -> CellSums:
    plan = layout.plan
    return cell_sums(plan.family, plan.table.for_likelihood, layout.predictor(effects), p)


def _without_pooling(search: Search, density: Density) -> float:
    """The overdispersion with every pooled effect at zero, from which the rounds come down. 0 if none is needed.

    Thin pooled levels can take up their large claims whole. The rows would then seem to scatter little, and the
    levels to differ much. That needs light rows: among heavy ones, real differences would be taken for scatter.
    """
    layout = search.layout
    plan = layout.plan
    is_pooled = np.zeros(layout.size, bool)
    for placed in layout.blocks:
        is_pooled[placed.span] = placed.spread != NO_SPREAD and placed.block.basis is None
    if plan.family.counts or not is_pooled.any():
        return 0.0
    _, _, middle, tape = kernels.unwhiten(np.zeros(density.size), *(density.data[name] for name in WHITENING))
    coefficients = tape[kernels.COEFFICIENTS, : layout.size]
    pooled = layout.to_cells(layout.to_effects @ (coefficients * is_pooled))
    # What the pooled effects add on average stays in.
    average = np.log(np.average(np.exp(pooled), weights=plan.table.cell_weight))
    p = search.parameters(middle)
    sums = cell_sums(plan.family, plan.table.for_likelihood, layout.predictor(middle) - pooled + average, p)
    if sums.squared_information.sum() > _LIGHT_ROW * sums.information.sum():
        return 0.0
    return overdispersion(sums, np.zeros(len(pooled)), variance_power(plan.family, p))


def _effects(density: Density, z: np.ndarray) -> np.ndarray:
    _, _, effects, _ = kernels.unwhiten(z, *(density.data[name] for name in WHITENING))
    return effects


def _predictor_variance(layout: Layout, density: Density, middle: np.ndarray) -> np.ndarray:
    """Of each cell, given the scalars: from a step along each coordinate, or in a large model along random ones."""
    cells = len(layout.plan.table.cells)
    affordable = LANES * int(np.clip(_PROBE_VALUES // max(cells, len(middle)), LANES, _MOST_PROBES) // LANES)
    probes: np.ndarray
    if layout.size <= affordable:
        probes = np.eye(layout.size)
        share = 1.0
    else:
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (affordable, layout.size))
        share = 1 / affordable
    z = np.column_stack([np.zeros((len(probes), density.free)), probes])
    _, _, effects = density.unwhiten(z, with_effects=True)
    return share * summed_squares((effects - middle).T, layout.codes[MEAN].T)
