"""Small builders that many tests share."""

import bayesrate as br

FACTORS = ["area", "driver_age", "vehicle"]


def cell_model(terms=("territory", "driver_class"), **settings):
    return br.CellModel(terms, rate="pure_premium", exposure="exposure", **settings)


def frequency(terms=FACTORS, **settings):
    return br.Frequency(terms, claims="claims", exposure="exposure", **settings)


def severity(terms=FACTORS, **settings):
    return br.Severity(terms, amount="amount", **settings)


def fit(model, data, seed=1, **settings):
    return model.fit(data, seed=seed, progress=False, **settings)


def by_level(table, term):
    return table[table["term"] == term].set_index("level")


def sd_of(table):
    """The posterior standard deviation that a 90% interval implies."""
    return (table["upper"] - table["lower"]) / 3.29


def assert_clean(fitted):
    found = fitted.diagnostics()
    assert found.ok and found.divergences == 0 and found.max_rhat <= 1.01 and found.min_ess >= 1000, found
