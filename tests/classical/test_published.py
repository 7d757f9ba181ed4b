"""Figures printed by Sant and by Ismail and Jemain, and others computed apart from this package."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bayesrate import classical, datasets

TERMS = ["territory", "driver_class"]
ROLES = {"rate": "pure_premium", "exposure": "exposure"}


def massachusetts(cover):
    return datasets.load(f"massachusetts_{cover}")


@pytest.mark.parametrize(
    ("cover", "form", "printed", "computed"),
    [
        ("compulsory", "additive", 42_328_722, 42_324_566),
        ("compulsory", "multiplicative", 58_721_360, 58_721_895),
        ("collision", "additive", 127_038_370, 127_027_779),
        ("collision", "multiplicative", 155_229_792, 155_223_855),
    ],
)
def test_sant_least_squares(cover, form, printed, computed):
    fit = classical.minimum_bias(massachusetts(cover), TERMS, **ROLES, method="least_squares", form=form)
    assert fit.squared_error == approx(computed, abs=0.5)
    assert fit.squared_error == approx(printed, rel=1e-4)


@pytest.mark.parametrize(
    ("cover", "printed", "computed", "one_pass"),
    [
        ("compulsory", 68_123_968, 68_125_158, 67_567_936),
        ("collision", 190_920_624, 190_924_711, 184_743_840),
    ],
)
def test_sant_traditional(cover, printed, computed, one_pass):
    fit = classical.traditional(massachusetts(cover), TERMS, **ROLES)
    assert fit.squared_error == approx(computed, abs=0.5)
    assert fit.squared_error == approx(printed, rel=1e-4)
    once = classical.traditional(massachusetts(cover), ["driver_class", "territory"], **ROLES, iterate=False)
    assert once.squared_error == approx(one_pass, rel=1e-4)


@pytest.mark.parametrize(
    ("cover", "classes", "level"),
    [
        ("compulsory", [0.4883, 0.5820, 0.7171, 0.8726, 1.0401, 1.3060, 1.9940], 70.7597),
        ("collision", [0.3244, 0.5850, 0.8080, 0.8389, 1.1070, 1.1837, 2.1530], 131.4991),
    ],
)
def test_sant_class_relativities(cover, classes, level):
    data = massachusetts(cover)
    fit = classical.minimum_bias(data, TERMS, **ROLES, method="least_squares")
    table = fit.relativities().set_index(["term", "level"])["relativity"]
    ours = table["driver_class"][data["driver_class"].unique()]
    # The scanned tables are not quite Sant's own: his squared errors differ by up to 1 part in 10,000 too.
    assert list(ours / ours.mean()) == approx(classes, abs=5e-5 if cover == "compulsory" else 2e-4)
    assert fit.base_rate * ours.mean() * table["territory"].mean() == approx(level, rel=1e-4)


@pytest.mark.parametrize(
    ("cover", "power", "likelihoods", "mean", "interval"),
    [
        ("compulsory", 0.4688, [-351.26, -338.53, -355.98], 0.467, [0.305, 0.629]),
        ("collision", 0.3754, [-466.73, -444.28, -501.25], 0.375, [0.283, 0.468]),
    ],
)
def test_boxcox(cover, power, likelihoods, mean, interval):
    data = massachusetts(cover)
    fit = classical.boxcox(data, TERMS, **ROLES)
    assert fit.power == approx(power, abs=5e-5)
    assert [fit.log_likelihood(value) for value in (0, 0.45, 1)] == approx(likelihoods, abs=5e-3)
    assert (fit.tests()["p_value"] < 1e-5).all()

    # Under flat priors the power's posterior is the profile likelihood to the power (n - p) / n.
    grid = np.linspace(-0.1, 1.1, 241)
    free = 1 - (data["territory"].nunique() + 6) / len(data)
    density = np.exp(free * (np.array([fit.log_likelihood(x) for x in grid]) - fit.log_likelihood()))
    density /= density.sum()
    assert density @ grid == approx(mean, abs=5e-4)
    assert list(np.interp([0.05, 0.95], density.cumsum() - density / 2, grid)) == approx(interval, abs=1e-3)


# Base cell and chi-square / 10,000: UK multiplicative, additive, inverse; Canada multiplicative, additive.
# The paper's UK inverse exponential column repeats its neighbour, so that pair is computed.
ISMAIL_JEMAIN = {
    "poisson": [(297.57, 3.10), (288.34, 3.35), (32.79, 3.10), (292.00, 4.95), (291.87, 4.67)],
    "least_squares": [(309.81, 3.13), (298.67, 3.41), (31.30, 3.13), (292.10, 4.96), (291.95, 4.68)],
    "chi_square": [(313.59, 3.07), (303.94, 3.32), (31.23, 3.07), (291.97, 4.95), (291.83, 4.67)],
    "normal": [(279.34, 3.27), (273.49, 3.55), (35.10, 3.27), (291.08, 5.45), (291.06, 5.10)],
    "exponential": [(302.38, 4.50), (291.89, 4.88), (33.23, 4.29), (294.57, 8.03), (294.77, 8.20)],
    "gamma": [(286.75, 3.12), (278.98, 3.40), (34.11, 3.12), (291.92, 4.95), (291.80, 4.67)],
    "modified_chi_square": [(257.91, 3.40), (241.88, 3.77), (37.44, 3.37), (292.07, 4.99), (291.94, 4.71)],
    "zero_bias": [(297.57, 3.10), (298.67, 3.41), (34.11, 3.12), (292.00, 4.95), (291.95, 4.68)],
}


def uk(data_dir, **options):
    data, terms = pd.read_csv(data_dir / "uk_own_damage.csv"), ["OwnerAge", "Model", "CarAge"]
    base = data[terms].iloc[0].to_dict()
    return classical.minimum_bias(data, terms, rate="AvCost", exposure="NClaims", base=base, **options)


def canada(data_dir, **options):
    data, terms = pd.read_csv(data_dir / "bailey_simon_canada.csv"), ["Merit", "Class"]
    data["average"] = 1000 * data["Cost"] / data["Claims"]
    base = data[terms].iloc[0].to_dict()
    return classical.minimum_bias(data, terms, rate="average", exposure="Claims", base=base, **options)


@pytest.mark.parametrize("method", ISMAIL_JEMAIN)
def test_ismail_jemain(data_dir, method):
    fits = [(uk, "multiplicative"), (uk, "additive"), (uk, "inverse")]
    fits += [(canada, "multiplicative"), (canada, "additive")]
    for (source, form), (base, chi_square) in zip(fits, ISMAIL_JEMAIN[method], strict=True):
        fit = source(data_dir, method=method, form=form)
        ours = 1e4 / fit.base_rate if form == "inverse" else fit.base_rate
        assert round(ours, 2) == approx(base, abs=0.0201), (source, form)
        assert fit.chi_square / 1e4 == approx(chi_square, abs=0.02), (source, form)


def test_ismail_jemain_relativities(data_dir):
    fit = uk(data_dir)
    printed = [1, 0.98, 0.91, 0.88, 0.70, 0.77, 0.78, 0.78, 1, 0.99, 1.16, 1.48, 1, 0.91, 0.70, 0.49]
    assert list(fit.relativities()["relativity"]) == approx(printed, abs=0.005)
    assert fit.absolute_difference == approx(0.08, abs=0.005)
    assert fit.left_out == 5
    assert fit.fitted.notna().sum() == 128
    additive = canada(data_dir, form="additive").relativities()
    printed = [17.53, -3.58, -4.05, 0, 0, 25.35, 4.68, 51.18, -22.99]
    assert list(additive["difference"]) == approx(printed, abs=0.005)


def test_hachemeister(data_dir):
    data = pd.read_csv(data_dir / "hachemeister.csv")
    fit = classical.buhlmann_straub(data, "state", rate="ratio", exposure="weight")
    assert fit.within_variance == approx(139_120_026, abs=0.5)
    assert fit.between_variance == approx(89_638.7, abs=0.05)
    assert fit.collective_mean == approx(1_683.71, abs=0.005)
    assert list(fit.table.index) == ["1", "2", "3", "4", "5"]
    assert list(fit.table["z"]) == approx([0.9847, 0.9276, 0.8985, 0.7279, 0.9588], abs=5e-5)
    assert list(fit.table["mean"]) == approx([2_055.17, 1_523.71, 1_793.44, 1_442.97, 1_603.29], abs=0.005)


def test_grunfeld(data_dir):
    data, terms = pd.read_csv(data_dir / "grunfeld5.csv"), ["value", "capital"]
    fit = classical.sur(data, terms, response="invest", company="firm", profile="year", numeric=terms)
    table = fit.coefficients.set_index(["company", "term"])[["estimate", "standard_error"]]
    for firm, expected in {
        "General Motors": [0.1220, 0.0202, 0.3895, 0.0319],
        "Chrysler": [0.0675, 0.0171, 0.3051, 0.0261],
        "General Electric": [0.0370, 0.0118, 0.1170, 0.0217],
        "Westinghouse": [0.0539, 0.0103, 0.0265, 0.0370],
        "US Steel": [0.0886, 0.0453, 0.3093, 0.1178],
    }.items():
        assert list(table.loc[firm].loc[terms].to_numpy().ravel()) == approx(expected, abs=5e-5)
