import numpy as np
import pytest

import bayesrate as br

AWKWARD = {
    "rural": "<script>alert(1)</script>",
    "town": "$x^2$",
    "city": "=1+1",
    "small": "a*",
    "medium": "b",
    "large": "B",
}


@pytest.fixture(scope="session")
def awkward_book(portfolio):
    """Levels that look like markup, mathematics, formulas and wildcards, and columns for every kind of term."""
    rng = np.random.default_rng(0)
    book = portfolio.head(3000).replace({"area": AWKWARD, "vehicle": AWKWARD})
    size = len(book)
    book = book.assign(
        age=rng.integers(18, 80, size),
        zone=rng.integers(0, 12, size),
        make=rng.choice(["<r>x</r>", "$\\bad$", "007"], size),
        trim=rng.choice(list("pqr"), size),
        **{"km/year": rng.uniform(0, 40, size)},
    )
    book = book[(book["make"] != "007") | (book["trim"] != "p")]
    claims = rng.poisson(
        4 * book["exposure"] * book["true_frequency"] * np.exp(((book["age"] - 50) / 40) ** 2)
    )
    return book.assign(claims=claims, amount=rng.gamma(2 * claims, 900))


@pytest.fixture(scope="session")
def awkward_fit(awkward_book):
    """Every kind of term, and too few draws to be trusted."""
    grid = {z: [w for w in (z + 1, z + 4) if w < 11 and (w != z + 1 or w % 4)] for z in range(12)}
    terms = [
        "area",
        "vehicle",
        br.Interaction("area", "vehicle"),
        br.Curve("age", knots=[40.5]),
        br.Interaction("area", br.Linear("age"), pooled=False),
        br.Pooled("trim", within="make"),
        br.Spatial("zone", neighbours=grid),
        br.Factor("km/year", bands=[10, 20]),
    ]
    model = br.Frequency(terms, claims="claims", exposure="exposure")
    with pytest.warns(br.BayesrateWarning):
        return model.fit(awkward_book, seed=1, draws=100, chains=2, progress=False)


@pytest.fixture(scope="session")
def layered_book(portfolio):
    """What is paid under a few deductibles and limits. A blank limit is none."""
    rng = np.random.default_rng(0)
    book = portfolio.query("claims <= 1").head(12_000)
    deductible = rng.choice([0.0, 250.0, 1000.0], len(book))
    limit = rng.choice([3000.0, np.nan], len(book))
    paid = np.fmin(np.maximum(book["amount"] - deductible, 0), limit)
    return book.assign(deductible=deductible, limit=limit, amount=paid, claims=(paid > 0).astype(int))


@pytest.fixture(scope="session")
def layered_fit(layered_book):
    terms = ["area", "vehicle"]
    model = br.FrequencySeverity(
        br.Frequency(terms, claims="claims", exposure="exposure"),
        br.Severity(terms, amount="amount", claims="claims", deductible="deductible", limit="limit"),
    )
    return model.fit(layered_book, seed=1, progress=False)
