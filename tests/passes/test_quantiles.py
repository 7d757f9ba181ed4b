"""Quantiles that are found by counting are those that sorting gives, whatever the draws' shape."""

import numpy as np
import pytest

from bayesrate.passes.quantiles import mean_and_ranks, padded
from bayesrate.results.draws import summarise, summarise_block

SHAPES = {
    "narrow": lambda normal: np.exp(1e-4 * normal),
    "usual": lambda normal: 300 * np.exp(0.1 * normal),
    "wide": lambda normal: np.exp(3 * normal),
    "negative": lambda normal: normal - 5,
    "around zero": lambda normal: normal,
    "two humps": lambda normal: 50 + normal + 30 * np.sign(normal),
    "repeated": lambda normal: np.exp(normal[:, np.arange(normal.shape[1]) // 3]),
    "few values": lambda normal: 5 + np.rint(normal),
    "constant": lambda normal: np.full(normal.shape, 0.1),
    "some infinite": lambda normal: np.where(normal > 1.2, np.inf, np.exp(normal)),
    "some missing": lambda normal: np.where(normal > 3, np.nan, np.exp(normal)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("draws", [400, 1003, 4000])
@pytest.mark.parametrize("prob", [0.01, 0.9, 0.9999])
def test_counting_finds_what_sorting_does(shape, draws, prob):
    values = SHAPES[shape](np.random.default_rng(draws).standard_normal((60, draws)))
    found, exact = summarise_block(values, prob), summarise(values, prob)
    np.testing.assert_allclose(found["mean"], exact["mean"], rtol=1e-11, atol=1e-14)
    for end in ("lower", "upper"):
        np.testing.assert_allclose(found[end], exact[end], rtol=1e-11)


def test_cells_that_share_terms_need_no_sorting():
    rng = np.random.default_rng(1)
    first, table = np.exp(rng.normal(0, 0.1, (2, 5, 4000)))
    codes = rng.integers(5, size=(500, 4)).astype(np.uint32)
    codes = codes[np.lexsort(codes.T[::-1])]
    means, found = mean_and_ranks(padded(first), padded(table), codes, 4000, np.array([199, 3799]))
    products = first[codes[:, 0]] * table[codes[:, 1:]].prod(axis=1)
    np.testing.assert_allclose(means, products.mean(axis=1), rtol=1e-13)
    np.testing.assert_allclose(found.reshape(-1, 4), np.sort(products)[:, [199, 200, 3799, 3800]], rtol=1e-14)
