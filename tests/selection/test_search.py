"""`search`: what it finds in books with a known truth, what it refuses, and what it returns."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import cell_model, fit, frequency, severity

import bayesrate as br
from bayesrate.cli.model_file import read_model_file
from bayesrate.models import searching
from bayesrate.models.writing import as_python

pytestmark = pytest.mark.filterwarnings("error::bayesrate.BayesrateWarning", "error::RuntimeWarning")

COLUMNS = ["age", "bonus", "floors", "fuel", "brand", "colour", "height"]


@cache
def book():
    """`colour` and `height` are noise."""
    rng, count = np.random.default_rng(1), 20_000
    rows = pd.DataFrame(
        {
            "age": rng.integers(18, 80, count),
            "bonus": rng.integers(50, 90, count),
            "floors": rng.uniform(0, 100, count).round(1),
            "fuel": rng.choice(["diesel", "petrol", "electric"], count),
            "brand": rng.zipf(1.5, count).clip(max=60).astype(str),
            "colour": rng.choice(["red", "green", "blue", "black"], count),
            "height": rng.normal(170, 10, count),
            "exposure": rng.uniform(1, 5, count),
        }
    )
    brand = rng.normal(0, 0.3, 61)[rows["brand"].astype(int)]
    rows["brand"] = [
        f"{'xqzk'[int(number) % 4]}{'aeiou'[int(number) % 5]}{number}" for number in rows["brand"]
    ]
    jags = rng.normal(0, 0.2, 90)[rows["bonus"]]
    logs = ((rows["age"] - 50) / 35) ** 2 + rows["bonus"] / 50 + jags + 0.5 * (rows["floors"] > 60) + brand
    rows["rate"] = 0.03 * np.exp(logs) * rows["fuel"].map({"diesel": 1.3, "petrol": 1, "electric": 0.7})
    rows["claims"] = rng.poisson(rows["exposure"] * rows["rate"])
    rows["amount"] = rng.gamma(rows["claims"], 1000 * np.where(rows["fuel"] == "electric", 1.6, 1))
    return rows


def search(model, rows=None, columns=COLUMNS, **settings):
    return model.search(book() if rows is None else rows, columns, seed=1, progress=False, **settings)


@cache
def found():
    return search(frequency([]))


def added(result, part=None):
    steps = result.steps.query("action == 'added'")
    return steps[steps["part"] == (part or steps["part"])].set_index("term")["form"].to_dict()


def redrawn(multiplier):
    rows = book()
    return rows.assign(claims=np.random.default_rng(2).poisson(rows["exposure"] * rows["rate"] * multiplier))


# What it finds


def test_each_column_gets_the_form_of_its_truth():
    assert added(found()) == {
        "age": "smooth",
        "bonus": "smooth and pooled",
        "floors": "ordered",
        "fuel": "plain",
        "brand": "pooled",
    }
    assert sorted(found().steps.query("action == 'left out'")["term"]) == ["colour", "height"]


def test_the_model_is_an_ordinary_one_and_near_the_truth():
    fitted = fit(found().model, book())
    assert fitted.diagnostics().ok
    assert np.sqrt(np.mean(np.log(fitted.predict(book())["mean"] / book()["rate"]) ** 2)) < 0.1
    new = book().head(1).assign(age=85.5, bonus=49, floors=101.25, brand="new")
    assert fitted.predict(new)["mean"].iloc[0] == pytest.approx(fitted.tariff().price(new).iloc[0], rel=0.03)


def test_the_estimate_of_held_out_deviance_is_that_of_new_claims():
    from scipy.special import xlogy

    expected = (fit(found().model, book()).predict(book())["mean"] * book()["exposure"]).to_numpy()
    flat = book()["exposure"].to_numpy() * book()["claims"].sum() / book()["exposure"].sum()
    new = np.random.default_rng(3).poisson(book()["exposure"] * book()["rate"], (20, len(book())))
    gain = 2 * np.mean(xlogy(new, expected / flat) - expected + flat)
    held_out = found().steps["held_out"].dropna()
    assert held_out.iloc[0] - held_out.iloc[-1] == pytest.approx(gain, rel=0.1)
    np.testing.assert_allclose(-np.diff(held_out)[:-1], found().steps.query("action == 'added'")["gain"])


@pytest.mark.parametrize(
    ("term", "logs"),
    [
        ("age:bonus", lambda rows: 0.4 * (rows["age"] - 49) / 30 * (rows["bonus"] - 70) / 20),
        ("age:fuel", lambda rows: 0.5 * (rows["age"] < 30) * (rows["fuel"] == "diesel")),
        ("colour:height", lambda rows: 0.2 * np.sign(rows["height"] - 170) * rows["colour"].map(SIDES)),
        (
            "age:bonus:fuel",
            lambda rows: (
                0.3 * np.sign((rows["age"] - 48.5) * (rows["bonus"] - 69.5)) * rows["fuel"].map(FUELS)
            ),
        ),
    ],
)
def test_a_planted_interaction_is_found(term, logs):
    interactions = [
        name for name in added(search(frequency([]), redrawn(np.exp(logs(book()))))) if ":" in name
    ]
    assert interactions[0] == term


SIDES = {"red": 1, "green": 1, "blue": -1, "black": -1}
FUELS = {"diesel": 1, "petrol": -1, "electric": 0}


def test_one_large_claim_wins_nothing():
    rows = book().copy()
    rows.loc[rows.query("claims == 1 and colour == 'red'").index[0], "amount"] = 1e8
    for model in (severity([], claims="claims"), br.Tweedie([], amount="amount", exposure="exposure")):
        result = search(model, rows)
        assert "fuel" in added(result) or "age" in added(result)
        assert not [name for name in added(result) if "colour" in name or "height" in name or ":" in name]
        assert 'cap="auto"' in repr(result)


def test_scatter_beyond_the_familys_wins_nothing():
    rng = np.random.default_rng(4)
    cells = pd.DataFrame({f"noise {i}": rng.choice(list("abcdef"), 600) for i in range(10)})
    cells["exposure"] = rng.lognormal(7, 1, 600)
    cells["claims"] = rng.poisson(cells["exposure"] * 0.1 * rng.gamma(10, 0.1, 600))
    assert len(added(search(frequency([]), cells, list(cells)[:10]))) <= 1


def test_the_order_of_rows_and_the_currency_change_nothing():
    model = br.Tweedie([], amount="amount", exposure="exposure")
    other = book().sample(frac=1, random_state=1).eval("amount = 1000 * amount")
    assert search(model, other).model == search(model).model


# Each kind of model


def test_the_parts_of_a_model_of_two_are_searched_apart():
    model = br.FrequencySeverity(frequency([]), severity([], claims="claims"))
    result = search(model)
    assert added(result, "frequency") == added(found()) and added(result, "severity") == {"fuel": "plain"}
    assert len(result.plot().axes) == 2


def test_claims_may_come_in_their_own_table_and_through_a_deductible():
    """The deductible goes with the colour, which changes what is paid but no loss."""
    rows = book().drop(columns=["claims", "amount"]).assign(policy=np.arange(len(book())))
    rows["excess"] = np.where(rows["colour"] == "red", 600.0, 0.0)
    claims = rows.loc[rows.index.repeat(book()["claims"]), ["policy", "excess"]]
    claims["amount"] = np.random.default_rng(5).gamma(2, 500, len(claims)) - claims.pop("excess")
    model = br.FrequencySeverity(frequency([]), severity([], deductible="excess"), policy="policy")
    result = search(model, rows, ["age", "fuel", "colour"], claims=claims.query("amount > 0"))
    assert set(added(result, "frequency")) == {"age", "fuel"} and not added(result, "severity")


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"form": "additive"},
        {"form": "boxcox"},
        {"form": "inverse", "errors": "gamma"},
        {"errors": "tweedie"},
    ],
    ids=str,
)
def test_a_small_table_keeps_both_its_factors(compulsory, settings):
    rows = compulsory.assign(noise=np.random.default_rng(0).choice(list("abc"), len(compulsory)))
    result = search(cell_model([], **settings), rows, ["territory", "driver_class", "noise"])
    assert {"territory", "driver_class"} <= set(added(result)) and "noise" not in added(result)
    fits = {"found": fit(result.model, rows), "plain": fit(cell_model(**settings), rows)}
    with warnings.catch_warnings():  # In the inverse form, the plain model is hard to sample on some folds.
        warnings.filterwarnings("ignore", "'plain': A refit")
        left_out = br.compare(fits, folds=5, seed=1).loc["found"]
    assert left_out["difference"] >= -2 * left_out["difference_se"]


def test_a_market_says_what_to_do_instead():
    with pytest.raises(br.SpecError, match="CellModel"):
        br.Market(["age"], company="company", premium="premium").search(book(), COLUMNS)


# The model's own terms


def test_its_own_terms_are_kept_and_crossed():
    own = [br.Factor("colour", base="red"), br.Linear("bonus"), br.Ordered("age", bands=[29, 45, 60])]
    model = frequency(own, priors={"colour": br.Normal(0, 0.1)})
    rows = redrawn(np.where((book()["age"] < 30) & (book()["fuel"] == "diesel"), 1.7, 1))
    result = search(model, rows)
    assert result.model.terms[:3] == model.terms and result.model.priors == model.priors
    assert br.Pooled("bonus") in result.model.terms and "age:fuel" in added(result)
    assert fit(result.model, rows).diagnostics().ok


def test_a_monotone_term_gains_nothing_that_could_break_its_order():
    own = [br.Smooth("bonus", monotone="increasing")]
    rows = redrawn(np.where((book()["bonus"] < 60) & (book()["fuel"] == "diesel"), 2, 1))
    assert not [name for name in added(search(frequency(own), rows)) if "bonus" in name]


def test_a_second_search_adds_nothing():
    assert search(found().model).model == found().model


def test_an_offset_of_the_truth_leaves_nothing_to_find():
    assert not added(search(frequency([br.Offset("rate")])))


def test_a_column_that_fixes_a_plain_term_stays_pooled():
    rows = book().assign(burns=book()["fuel"] != "electric")
    result = search(frequency(["burns"]), rows, ["fuel"])
    assert result.model.terms == ("burns", br.Pooled("fuel"))


def test_of_two_copies_one_is_taken():
    rows = book().assign(years=book()["age"] - 18, energy=book()["fuel"].str.upper())
    taken = set(added(search(frequency([]), rows, [*COLUMNS, "years", "energy"])))
    assert len(taken & {"age", "years"}) == len(taken & {"fuel", "energy"}) == 1


# Columns that are not used


def refused(model, rows, name):
    with pytest.warns(br.BayesrateWarning, match=f"Column '{name}' was not used"):
        result = search(model, rows, ["age", "fuel", name])
    assert name not in repr(result.model.terms if hasattr(result.model, "terms") else added(result))
    return result.steps.query("action == 'not used'").set_index("term").loc[name, "reason"]


@pytest.mark.parametrize(
    "values",
    [
        lambda rows: rows["claims"] > 0,
        lambda rows: rows["claims"],
        lambda rows: rows["amount"],
        lambda rows: (rows["amount"] / rows["claims"]).round(-2),
        lambda rows: np.where((rows["claims"] > 0) & (rows.index % 10 == 0), "injury", "none"),
        lambda rows: pd.Series("closed", rows.index).where(rows["claims"] > 0),
    ],
    ids=["flag", "count", "cost", "average", "some claims", "status"],
)
@pytest.mark.parametrize(
    "model", [frequency([]), br.Tweedie([], amount="amount", exposure="exposure")], ids=type
)
def test_a_column_that_gives_the_outcome_away_is_pointed_out(model, values):
    rows = book().assign(
        exposure=book()["exposure"] / 5, claims=np.random.default_rng(6).poisson(book()["rate"] / 2)
    )
    rows["amount"] = np.random.default_rng(7).gamma(rows["claims"], 1000)
    assert "gives the outcome away" in refused(model, rows.assign(other=values), "other")


@pytest.mark.parametrize(
    "values",
    [
        lambda rows: rows["amount"] * 1.1,
        lambda rows: np.log(rows["amount"]).round(1),
        lambda rows: rows["amount"] > 5000,
    ],
    ids=["with expenses", "logarithm", "large"],
)
def test_a_column_that_gives_a_claims_size_away_is_pointed_out(values):
    claims = book().query("claims == 1")
    assert "gives the outcome away" in refused(severity([]), claims.assign(other=values), "other")


@pytest.mark.parametrize(
    "values",
    [
        lambda rows: np.random.default_rng(0).permutation(len(rows)) + 10**6,
        lambda rows: np.cumsum(np.random.default_rng(0).integers(1, 10**5, len(rows))),
        lambda rows: [f"P{number // 3 * 2 + number % 3 // 2}" for number in rows.index],
    ],
    ids=["shuffled", "rising", "text"],
)
def test_an_identifier_is_pointed_out(values):
    assert "identify the rows" in refused(frequency([]), book().assign(other=values), "other")


def test_a_leak_is_found_where_most_rows_have_claims():
    rows = redrawn(3)
    assert (rows["claims"] > 0).mean() > 0.6
    assert "gives the outcome away" in refused(frequency([]), rows.assign(flag=rows["claims"] > 0), "flag")


def test_an_exact_tariff_is_found_from_its_prices():
    cells = book().groupby(["age", "fuel", "colour"], as_index=False)["exposure"].sum()
    cells["pure_premium"] = (
        100 * np.where(cells["age"] < 25, 2, 1) * np.where(cells["fuel"] == "diesel", 1.2, 1)
    )
    assert set(added(search(cell_model([]), cells, ["age", "fuel", "colour"]))) == {"age", "fuel"}


def test_another_total_of_a_table_of_cells_is_pointed_out():
    cells = book().groupby(["age", "fuel", "brand"], as_index=False)[["exposure", "claims", "amount"]].sum()
    assert "a total" in refused(frequency([]), cells.query("exposure > 15"), "amount")
    by_age = book().groupby("age", as_index=False)[["exposure", "claims"]].sum()
    by_age[["exposure", "claims"]] = by_age[["exposure", "claims"]].mul(by_age["age"] ** 2, axis=0)
    assert list(added(search(frequency([]), by_age, ["age"]))) == ["age"]


def test_roles_dates_and_empty_columns_are_pointed_out():
    rows = book().assign(start=pd.Timestamp("2024-01-01"), empty=np.nan)
    assert "model's exposure" in refused(frequency([]), rows, "exposure")
    assert "dates" in refused(frequency([]), rows, "start")
    assert "No row has a value" in refused(frequency([]), rows, "empty")


def test_strong_factors_and_exact_amounts_are_no_suspects():
    rng = np.random.default_rng(8)
    rows = book().assign(
        insured=rng.lognormal(12, 1, len(book())).round(), fleet=rng.random(len(book())) < 0.02
    )
    rows["claims"] = rng.poisson(rows["exposure"] * np.where(rows["fleet"], 4, 0.03))
    rows["amount"] = rng.gamma(rows["claims"], rows["insured"] / 100)
    model = br.FrequencySeverity(frequency([]), severity([], claims="claims"))
    result = search(model, rows, ["insured", "fleet"])
    assert list(added(result, "frequency")) == ["fleet"] and list(added(result, "severity")) == ["insured"]


def test_a_column_with_one_value_is_listed():
    steps = search(frequency([]), book().assign(country="FR"), ["fuel", "country"]).steps
    assert steps.query("term == 'country'")["action"].tolist() == ["left out"]


# Input


def test_blanks_get_their_level():
    rows = book().assign(
        age=book()["age"].mask(book().index % 9 == 0), fuel=book()["fuel"].mask(book().index % 7 == 0)
    )
    result = search(frequency([]), rows)
    assert br.Smooth("age", missing="level") in result.model.terms
    assert br.Factor("fuel", missing="level") in result.model.terms
    assert np.isfinite(fit(result.model, rows).predict(rows)["mean"]).all()


def test_files_and_other_frames_give_the_same_model(tmp_path):
    import polars

    book().to_csv(tmp_path / "book.csv", index=False, sep=";", decimal=",")
    book().to_parquet(tmp_path / "book.parquet")
    as_text = book().astype({"age": str})
    for data in (tmp_path / "book.csv", tmp_path / "book.parquet", polars.from_pandas(book()), as_text):
        assert search(frequency([]), data).model == found().model


def test_faulty_rows_are_refused_or_dropped_as_in_a_fit():
    rows = book().assign(exposure=book()["exposure"].mask(book().index == 7, -1))
    with pytest.raises(br.DataError, match="row 7"):
        search(frequency([]), rows)
    assert added(search(frequency([]), rows, invalid="drop")) == added(found())


def test_a_wrong_list_of_columns_is_refused():
    with pytest.raises(br.DataError, match="Did you mean 'fuel'"):
        search(frequency([]), columns=["fule"])
    with pytest.raises(br.SpecError, match="Give the columns"):
        search(frequency([]), columns=[])
    assert search(frequency([]), columns=book().columns[:1]).model.terms == (br.Smooth("age"),)


def test_a_large_table_is_searched_on_a_sample_and_says_so(monkeypatch):
    monkeypatch.setattr(searching, "_MOST_ROWS", 10_000)
    result = search(frequency([]))
    assert "a random 10,000 of 20,000 rows" in repr(result)
    pd.testing.assert_frame_equal(result.steps, search(frequency([])).steps)


def test_a_book_with_no_claims_gets_no_terms():
    assert search(frequency([]), book().assign(claims=0)).model.terms == ()


# What it returns


def test_the_model_prints_as_python_and_saves_as_toml(tmp_path):
    code = repr(found()).split("\n\n")[0]
    assert eval(code, {"br": br}) == found().model
    found().model.save(tmp_path / "found.toml")
    assert read_model_file(tmp_path / "found.toml").model == found().model


@pytest.mark.parametrize(
    "model",
    [
        br.FrequencySeverity(
            frequency(
                ['a "b"\n', br.Fixed("c.d", {"1.5": 2, "é": 1})], priors={"base_rate": br.LogNormal(0.1, 1)}
            ),
            severity(
                [br.Linear("x"), "y", br.Interaction("y", br.Curve("x", cap=2.5))], dispersion_terms=["y"]
            ),
            policy=["policy", "year"],
        ),
        cell_model(exposure_power=None, priors={"territory": br.Centred({"1": 1.2}, sd=0.1)}),
        cell_model(["a", "b", br.Interaction("a", "b", groups={"g": {"a": [1], "b": "x"}})]),
        br.Market(
            [br.Spatial("zone", coordinates={"a": (0, 1), "b": (1, 1), "c": (2, 0)})],
            company="c",
            premium="p",
        ),
    ],
    ids=type,
)
def test_any_model_is_written_as_it_is_read(model, tmp_path):
    assert eval(as_python(model), {"br": br}) == model
    model.save(tmp_path / "model.toml")
    assert read_model_file(tmp_path / "model.toml").model == model
    with pytest.raises(br.SpecError, match=r"\.toml"):
        model.save(tmp_path / "model.nc")


def test_the_steps_say_why_it_stopped_and_text_stays_text():
    assert found().steps["action"].iloc[[0, -1]].tolist() == ["start", "stopped"]
    assert "No other interaction pays" in found().steps["reason"].iloc[-1]
    result = search(frequency([]), book().rename(columns={"fuel": "<b>$x$"}), ["<b>$x$"])
    assert "<b>" not in result._repr_html_() and result.plot()._repr_png_()


def test_it_shows_progress(capsys):
    frequency([]).search(book(), ["fuel", "age"])
    assert "Trying interactions" in "".join(capsys.readouterr())


@pytest.mark.slow
def test_the_french_book_is_priced_as_well_as_by_boosting(data_dir, monkeypatch):
    """LightGBM scores 23.57 on the published split."""
    from benchmarks import accuracy_books
    from scipy.special import xlogy

    monkeypatch.setattr(accuracy_books, "DATA", data_dir)
    french = accuracy_books.french()
    ((train, test),) = french.splits(1)
    fitted = fit(search(frequency([]), train, french.columns).model, train)
    scores = []
    for rate in (fitted.predict(test)["mean"], fitted.tariff().price(test)):
        expected = rate * test["exposure"]
        scores.append(
            200 * np.mean(xlogy(test["claims"], test["claims"] / expected) - test["claims"] + expected)
        )
    assert scores[0] < 23.65 and scores[1] == pytest.approx(scores[0], abs=0.02)
