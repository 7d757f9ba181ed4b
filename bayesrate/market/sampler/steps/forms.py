"""One company's quotes as a form in its columns, given the market and the errors."""

import math

import numpy as np

from bayesrate.market.sampler.steps.algebra import LARGE_PRODUCT, Array, add_to, index, leaf
from bayesrate.market.sampler.steps.errors import factor_part, tariff_at
from bayesrate.market.sampler.steps.state import Quotes, Tariffs, Wide


@leaf
def summarise(
    quotes: Quotes, tariffs: Tariffs, wide: Wide, c: int, mean: Array, form: Array, sums: Array
) -> float:
    """Fill in the form of a company's columns less `mean`, with its cells of `wide` integrated out.

    Returns the rest of the deviance. `sums` is room for a vector of the form.
    """
    size, entries = index(len(form)), index(tariffs.columns.shape[1])
    last = size - index(1)
    for j in range(size):
        sums[j] = 0.0
        for k in range(size):
            form[j, k] = 0.0
    first_row, end = quotes.start[c], quotes.start[c + 1]
    deviance = (end - first_row) * math.log(quotes.unique[c])
    product = 1.0
    cell_weight = 0.0
    for i in range(index(first_row), index(end)):
        cell = wide.cell[i]
        variance = wide.prior_variance[cell]
        error = tariff_at(tariffs, i, mean) + factor_part(quotes, i) - quotes.y[i]
        error += wide.prior_mean[cell] - wide.own[cell]
        deviance -= 2 * quotes.power[c] * quotes.meant[i]
        weight = quotes.weight[i] / quotes.unique[c]
        ends_cell = i == end - 1 or wide.cell[i + index(1)] != cell
        is_alone = ends_cell and cell_weight == 0
        if is_alone:  # The cell's departure is only more noise.
            product *= 1 + weight * variance
            weight /= 1 + weight * variance
        for a in range(entries):
            j = tariffs.columns[i, a]
            weighted = weight * tariffs.entries[i, a]
            for b in range(a, entries):
                form[j, tariffs.columns[i, b]] += weighted * tariffs.entries[i, b]
            form[j, last] += weighted * error
            if not is_alone:
                sums[j] += weighted
        form[last, last] += weight * error**2
        if not is_alone:
            sums[last] += weight * error
            cell_weight += weight
        if ends_cell and not is_alone:
            product *= 1 + cell_weight * variance
            for j in range(size):
                if sums[j] != 0:
                    add_to(form[j, j:], -sums[j] * variance / (1 + cell_weight * variance), sums[j:])
                    sums[j] = 0.0
            cell_weight = 0.0
        if product > LARGE_PRODUCT:
            deviance += math.log(product)
            product = 1.0
    return deviance + math.log(product)


@leaf
def draw_cells(quotes: Quotes, tariffs: Tariffs, wide: Wide, c: int, rng: np.random.Generator) -> None:
    """Draw a company's departures in the first wide term, given its columns."""
    row = quotes.start[c]
    for cell in range(wide.start[c], wide.start[c + 1]):
        first_row = row
        weight = pull = 0.0
        while row < quotes.start[c + 1] and wide.cell[row] == cell:
            error = quotes.y[row] - tariff_at(tariffs, row, tariffs.own[c]) - factor_part(quotes, row)
            weight += quotes.weight[row] / quotes.unique[c]
            pull += quotes.weight[row] / quotes.unique[c] * (error + wide.own[cell] - wide.prior_mean[cell])
            row += 1
        variance = wide.prior_variance[cell] / (1 + weight * wide.prior_variance[cell])
        drawn = wide.prior_mean[cell] + variance * pull + math.sqrt(variance) * rng.standard_normal()
        for i in range(first_row, row):
            tariffs.rest[i] += drawn - wide.own[cell]
            wide.added[i] += drawn - wide.own[cell]
        wide.own[cell] = drawn
