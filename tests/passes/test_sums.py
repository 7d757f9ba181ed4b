"""The compiled passes against NumPy, on books of every shape."""

import numpy as np
import pytest
from scipy import sparse

from bayesrate.passes import gradients, tables
from bayesrate.passes.coded import CodedMatrix
from bayesrate.passes.grouping import grouping
from bayesrate.passes.sums import SegmentSums, exp_sums, risk_sums

BOOKS = {
    "one cell": (1, [1, 1]),
    "one term": (300, [1, 40]),
    "two groups": (20_000, [1, 30, 20, 9, 4]),
    "three groups": (20_000, [1, 900, 80, 70, 11, 2]),
    "many groups": (3000, [1, *[12] * 9]),
    "a level for most cells": (6000, [1, 5000, 7]),
}
DRAWS = 21  # One set of lanes, and a part of another.


@pytest.fixture(params=BOOKS)
def book(request):
    cells, levels = BOOKS[request.param]
    rng = np.random.default_rng(1)
    starts = np.cumsum([0, *levels])
    codes = (rng.integers(levels, size=(cells, len(levels))) + starts[:-1]).astype(np.uint32)
    effects = rng.normal(0, 0.5, (DRAWS, starts[-1]))
    return codes, effects, effects[:, codes].sum(axis=2), rng.random(cells)


def test_the_books_take_each_loop():
    widths = set()
    for cells, levels in BOOKS.values():
        codes = np.random.default_rng(1).integers(levels, size=(cells, len(levels)))
        widths.add(min(grouping(codes)[0].others.shape[1], 3))
    assert widths == {1, 2, 3}


def test_exp_sums(book):
    codes, effects, eta, weights = book
    cells, order = grouping(codes)
    k = np.linspace(-1, 1, DRAWS)
    found = exp_sums(effects, cells, weights[order], k)
    np.testing.assert_allclose(found, np.exp(k[:, None] * eta) @ weights, rtol=1e-13)
    assert exp_sums(effects[17:18], cells, weights[order], k[17:18]) == found[17]

    total, gradient = gradients.exp_sum(effects[0], *cells, weights[order])
    shares = weights * np.exp(eta[0])
    assert total == pytest.approx(shares.sum(), rel=1e-13)
    by_effect = np.bincount(codes.ravel(), np.repeat(shares, codes.shape[1]), effects.shape[1])
    np.testing.assert_allclose(gradient, by_effect, rtol=1e-12)


def test_risk_sums_from_the_tiniest_dispersion_to_the_largest(book):
    codes, effects, eta, weights = book
    cells, order = grouping(codes)
    rng = np.random.default_rng(2)
    rows, claims = rng.integers(1, 4, len(codes)) * 1.0, rng.poisson(1, len(codes)) * 1.0
    a = np.logspace(-12, 8, DRAWS)
    x = a[:, None] * weights * np.exp(eta)
    times = rows / a[:, None] + claims
    exact = np.sum(times * np.log1p(x), axis=1)
    arrays = weights[order], rows[order], claims[order]
    np.testing.assert_allclose(risk_sums(effects, a, cells, *arrays), exact, rtol=1e-13)

    for draw in (10, 12, 15):
        total, gradient, by_a = gradients.risk_sum(effects[draw], np.array(a[draw]), *cells, *arrays)
        slopes = times[draw] * x[draw] / (1 + x[draw])
        by_effect = np.bincount(codes.ravel(), np.repeat(slopes, codes.shape[1]), effects.shape[1])
        assert total == pytest.approx(exact[draw], rel=1e-13)
        np.testing.assert_allclose(gradient, by_effect, rtol=1e-12)
        assert by_a == pytest.approx((slopes.sum() - rows @ np.log1p(x[draw]) / a[draw]) / a[draw], rel=1e-9)


def test_an_overflow_spoils_its_own_draw_alone():
    cells, _ = grouping(np.zeros((1, 1), np.uint32))
    effects, ones = np.array([[0.0], [800.0], [np.nan]]), np.ones(1)
    for sums in (exp_sums(effects, cells, ones), risk_sums(effects, np.ones(3), cells, ones, ones, ones)):
        assert np.isfinite(sums).tolist() == [True, False, False]


@pytest.mark.parametrize("segments", [1, 7, 2000])
def test_sums_by_segment(book, segments):
    codes, effects, eta, weights = book
    segment = np.random.default_rng(3).integers(segments, size=len(codes))
    weights = np.where(np.arange(len(weights)) % 5 == 4, 0.0, weights)
    exact = np.array([np.bincount(segment, weights * np.exp(draw), segments) for draw in eta]).T
    np.testing.assert_allclose(SegmentSums(codes, weights, segment, segments)(effects), exact, rtol=1e-12)


def test_figures_of_each_cell(book):
    codes, effects, eta, _ = book
    columns = np.ascontiguousarray(codes.T)
    unit = np.linspace(1, 2, DRAWS)
    np.testing.assert_allclose(tables.to_cells(effects[0], columns), eta[0], atol=1e-14)
    np.testing.assert_allclose(tables.summed_squares(effects.T, columns), np.sum(eta**2, axis=0), rtol=1e-12)
    found = tables.summed_products(np.exp(effects.T), unit, columns)
    np.testing.assert_allclose(found, unit @ np.exp(eta), rtol=1e-12)


@pytest.mark.parametrize("cells", [400, 9000])
def test_a_coded_matrix_is_the_written_one(cells):
    rng = np.random.default_rng(4)
    bases = [
        sparse.csr_array(rng.normal(size=(50, 6))),
        sparse.eye_array(700, format="csr"),
        sparse.csr_array(rng.normal(size=(cells, 3))),
        sparse.eye_array(4, format="csr"),
    ]
    terms = [(rng.integers(basis.shape[0], size=cells), basis) for basis in bases]
    coded = CodedMatrix.side_by_side(terms)
    written = sparse.hstack([basis[codes] for codes, basis in terms], format="csr")
    weights, values = rng.random(cells), rng.normal(size=written.shape[1])
    weighted = sparse.diags_array(weights) @ written
    np.testing.assert_allclose(coded @ values, written @ values, atol=1e-12)
    np.testing.assert_allclose(coded.sums(weights), weights @ written, atol=1e-10)
    np.testing.assert_allclose(coded.crossed(weights).toarray(), (written.T @ weighted).toarray(), atol=1e-9)
    for groups in (5, 300):
        group = rng.permutation(cells) % groups
        found = sparse.csr_array(coded.by_group(group, weights)).toarray()
        np.testing.assert_allclose(found, np.eye(groups)[group].T @ weighted, atol=1e-10)
