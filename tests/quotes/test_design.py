from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from bayesrate.errors import SpecError
from bayesrate.quotes import design_quotes
from bayesrate.quotes.orthogonal.schemes import field, scheme
from bayesrate.quotes.orthogonal.tables import ARRAYS, SCHEMES, unpack
from bayesrate.quotes.space import ProfileSpace

PAPER = (2, 7, 21, 6, 13, 58)


def factors(sizes):
    return {f"f{i}": list(range(size)) for i, size in enumerate(sizes)}


def design(sizes, budget, **options):
    return design_quotes(factors(sizes), budget=budget, **{"seed": 1} | options)


def rows(result):
    return result.profiles.drop(columns="profile").to_numpy()


def dummies(codes, sizes):
    return np.column_stack([np.ones(len(codes)), *(np.eye(s)[codes[:, j], 1:] for j, s in enumerate(sizes))])


def efficiency(codes, sizes):
    """From treatment coding, against the full factorial's moments."""
    share = np.array([1, *(1 / s for s in sizes for _ in range(s - 1))])
    owner = np.array([-1, *(j for j, s in enumerate(sizes) for _ in range(s - 1))])
    ideal = np.where(owner[:, None] == owner, np.diag(share), np.outer(share, share))
    x = dummies(codes, sizes)
    if np.linalg.matrix_rank(x) < len(share):
        return 0.0
    return np.exp((np.linalg.slogdet(x.T @ x / len(x))[1] - np.linalg.slogdet(ideal)[1]) / len(share))


def assert_orthogonal(codes, sizes):
    for a, b in combinations(range(len(sizes)), 2):
        counts = np.zeros((sizes[a], sizes[b]))
        np.add.at(counts, (codes[:, a], codes[:, b]), 1)
        assert (counts == len(codes) / counts.size).all()


KNOWN = {
    4: [{2: 3}],
    8: [{2: 7}, {2: 4, 4: 1}],
    9: [{3: 4}, {1: 1, 3: 3}],
    12: [{2: 11}, {2: 4, 3: 1}, {6: 1, 2: 2}],
    16: [{2: 15}, {4: 5}, {2: 6, 4: 3}, {8: 1, 2: 8}],
    18: [{2: 1, 3: 7}, {3: 6, 6: 1}, {2: 1, 3: 1}],
    20: [{2: 19}, {5: 1, 2: 8}],
    24: [{2: 20, 4: 1}, {3: 1, 4: 1, 2: 13}, {6: 1, 4: 1, 2: 11}],
    25: [{5: 6}],
    27: [{3: 13}, {9: 1, 3: 9}],
    28: [{2: 27}],
    32: [{2: 31}, {2: 4, 4: 9}, {4: 8, 8: 1}],
    36: [{2: 35}, {2: 11, 3: 12}, {2: 3, 3: 13}, {6: 3}, {6: 3, 2: 8}, {6: 3, 3: 4}, {6: 2, 3: 4, 2: 9}],
    48: [{4: 13, 3: 1}],
    50: [{2: 1, 5: 11}],
    54: [{2: 1, 3: 25}],
    64: [{8: 9}],
    120: [{2: 3, 3: 1, 4: 1, 5: 1}],
}


@pytest.mark.parametrize(("budget", "counts"), [(n, c) for n, cases in KNOWN.items() for c in cases], ids=str)
def test_known_orthogonal_arrays(budget, counts):
    sizes = [size for size, count in counts.items() for _ in range(count)]
    result = design(sizes, budget)
    assert result.orthogonal
    assert result.efficiency == 1
    assert len(result.profiles) == budget
    assert_orthogonal(rows(result), sizes)


def test_stored_arrays_are_orthogonal():
    for n, texts in ARRAYS.items():
        for table in map(unpack, texts):
            assert len(table) == n
            assert_orthogonal(table, table.max(axis=0) + 1)


def assert_square_difference_scheme(table, rows, symbols):
    add = field(symbols).add
    negative = add.argmin(axis=1)
    assert table.shape == (rows, rows)
    for first, second in combinations(table.T, 2):
        assert (np.bincount(add[first, negative[second]]) == rows // symbols).all()


@pytest.mark.parametrize(("rows", "symbols"), SCHEMES)
def test_stored_schemes_are_difference_schemes(rows, symbols):
    assert_square_difference_scheme(unpack(SCHEMES[rows, symbols]), rows, symbols)


@pytest.mark.parametrize(
    ("rows", "symbols"), [(12, 3), (12, 4), (14, 7), (18, 3), (16, 4), (28, 2), (36, 2), (52, 2)]
)
def test_square_difference_schemes(rows, symbols):
    assert_square_difference_scheme(scheme(rows, symbols), rows, symbols)


@pytest.mark.parametrize(
    ("sizes", "budget", "impossible"),
    [
        ((2, 3), 4, []),
        ((2, 2, 3), 7, []),
        ((2, 2, 2, 2), 5, []),
        ((3, 4), 8, [{"f0": 0, "f1": [0, 1]}]),
        ((2, 3, 3), 7, [{"f0": 0, "f1": 2}, {"f1": 0, "f2": 0}]),
    ],
)
def test_search_matches_brute_force(sizes, budget, impossible):
    grid = [
        row
        for row in product(*map(range, sizes))
        if not any(all(row[int(k[1])] in np.atleast_1d(v) for k, v in rule.items()) for rule in impossible)
    ]
    subsets = np.array(list(combinations(range(len(grid)), budget)))
    x = dummies(np.array(grid), sizes)[subsets]
    best = subsets[np.linalg.det(x.transpose(0, 2, 1) @ x).argmax()]
    result = design(sizes, budget, impossible=impossible)
    assert set(map(tuple, rows(result))) <= set(grid)
    assert result.efficiency == pytest.approx(efficiency(np.array(grid)[best], sizes))


@pytest.mark.parametrize(("n", "determinant"), [(6, 160), (7, 576), (10, 73728)])
def test_reaches_the_largest_determinant_of_a_sign_matrix(n, determinant):
    signs = np.column_stack([np.ones(n), 2 * rows(design([2] * (n - 1), n)) - 1])
    assert abs(np.linalg.det(signs)) == pytest.approx(determinant)


def test_beats_random_profiles_at_the_papers_size():
    result, rng = design(PAPER, 300), np.random.default_rng(0)
    assert result.efficiency == pytest.approx(efficiency(rows(result), PAPER))
    assert result.efficiency > 1.1 * max(
        efficiency(rng.integers(PAPER, size=(300, 6)), PAPER) for _ in range(20)
    )
    assert not result.orthogonal


@pytest.mark.parametrize(("sizes", "budget"), [((2, 3, 4), 10), ((3, 3, 3), 9)])
def test_seed_fixes_the_design(sizes, budget):
    pd.testing.assert_frame_equal(design(sizes, budget).profiles, design(sizes, budget).profiles)
    assert not design(sizes, budget).profiles.equals(design(sizes, budget, seed=2).profiles)


def test_profiles_repeat_only_once_all_are_used():
    result = design((2, 3), 15)
    assert sorted(result.profiles.value_counts(["f0", "f1"])) == [2, 2, 2, 3, 3, 3]
    assert "Repeats of an earlier profile: 9" in repr(result)


def test_short_budget_quotes_every_level_and_says_what_is_lost():
    result = design((2, 4, 6, 14), 14)
    assert result.profiles.nunique().tolist() == [14, 2, 4, 6, 14]
    assert result.efficiency == 0
    assert "only 14 of the 23 parameters" in result.confounded[0]
    assert any("No profile has f1" in sentence for sentence in design((2, 5), 4).confounded)


def test_names_factors_tied_by_impossible_combinations():
    result = design_quotes(
        {"age": [16, 40, 70], "scenario": ["new", "old"], "area": ["a", "b"]},
        budget=6,
        impossible=[{"age": 16, "scenario": "old"}, {"age": ["40", 70.0], "scenario": "new"}],
    )
    assert "main effects of 'age', 'scenario' from" in result.confounded[1]
    assert "age '16' and scenario 'new' occur only together" in result.confounded[2]


def test_aliased_interactions():
    assert design((2, 2, 2), 4).confounded[0] == (
        "The interaction of 'f0' and 'f1' cannot be separated from the main effect of 'f2'."
    )
    assert all("(2 of its 4 degrees" in sentence for sentence in design((3, 3, 3), 9).confounded)
    assert design((2, 3, 4), 24).confounded == ()
    assert design((2, 2, 2, 2), 8).confounded == ()


def test_huge_and_nearly_empty_spaces_need_no_grid():
    rules = [{f"f{j}": a, f"f{j + 1}": [b for b in range(9) if b != a]} for j in range(7) for a in range(9)]
    codes = ProfileSpace(factors([9] * 20), rules).candidates(30, np.random.default_rng(0))
    assert len(np.unique(codes, axis=0)) == 30
    assert (codes[:, :8] == codes[:, :1]).all()


def test_html_escapes_names_and_levels():
    html = design_quotes({"<b>": ["<script>", "x"], "c": [1, 2, 3]}, budget=2)._repr_html_()
    assert "<script>" not in html
    assert "<b>" not in html
    assert "&lt;script&gt;" in html


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": 0}, "whole number"),
        ({"budget": 2.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"factors": {}}, "must map"),
        ({"factors": {"age": "abc"}}, "must be a list"),
        ({"factors": {"age": []}}, "no levels"),
        ({"factors": {"age": [7, "7"]}}, "more than once"),
        ({"factors": {"age": [1, None]}}, "missing"),
        ({"factors": {"premium": [1, 2]}}, "cannot be called"),
        ({"impossible": {"age": 1}}, "list of mappings"),
        ({"impossible": ["age < 2"]}, "must map"),
        ({"impossible": [{"agee": 1}]}, "Did you mean 'age'"),
        ({"impossible": [{"age": 3}]}, "no level of 'age'"),
        ({"impossible": [{"age": [1, 2]}]}, "rules out every profile\\."),
        ({"impossible": [{"age": 1, "use": ["a", "b"]}]}, "every profile with age '1'"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(SpecError, match=message):
        design_quotes(**{"factors": {"age": [1, 2], "use": ["a", "b"]}, "budget": 4} | changes)
