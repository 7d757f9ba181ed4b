"""A table of single claims: its key, its recoveries and its nil claims."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_clean, fit, frequency, severity
from invariants.laplace import laplace_fit

import bayesrate as br

POLICIES = pd.DataFrame({"policy": [1, 2, 3, 4], "zone": list("aabb"), "exposure": 1.0})
YEARS = pd.concat([POLICIES.assign(year=2024), POLICIES.assign(year=2025)], ignore_index=True)


def model(key="policy", terms=(), **settings):
    return br.FrequencySeverity(frequency(list(terms)), severity([], **settings), policy=key)


def claims_of(*rows):
    return pd.DataFrame(rows, columns=["policy", "amount"])


def counts_and_sizes(model, policies, claims, invalid="raise"):
    tables = model._tables(policies, invalid, claims=claims)
    return tables["frequency"].total.tolist(), tables["severity"].total.tolist()


def refusal(model, policies, claims):
    with pytest.raises(br.DataError) as caught:
        model.fit(policies, claims=claims)
    return str(caught.value)


def advised_key(message):
    return ast.literal_eval(re.search(r"policy=(\[.*?\])", message)[1])


@pytest.mark.parametrize(
    ("rows", "counts", "sizes"),
    [
        ([(1, 500), (1, -200), (2, 100)], [1, 1, 0, 0], [300, 100]),
        ([(1, 600), (1, 200), (1, -400)], [2, 0, 0, 0], [300, 100]),
        ([(1, 500), (1, 300), (1, -500)], [1, 0, 0, 0], [300]),
        ([(1, 500), (1, 500), (1, -500)], [1, 0, 0, 0], [500]),
        ([(1, 0.3), (1, -0.1), (1, -0.2), (2, 100)], [0, 1, 0, 0], [100]),
        ([(1, 600), (2, 400), (3, -100)], [1, 1, 0, 0], [540, 360]),
        ([(1, 50), (1, -150), (2, 400), (3, 0)], [0, 1, 0, 0], [300]),
    ],
    ids=["own", "in proportion", "reversal", "one of twins", "to nothing", "no claim", "beyond its claim"],
)
def test_recoveries_are_netted(rows, counts, sizes):
    claims = claims_of(*rows)
    for table in (claims, claims[::-1]):
        found_counts, found_sizes = counts_and_sizes(model(), POLICIES, table)
        assert found_counts == counts
        assert sorted(found_sizes) == pytest.approx(sorted(sizes))
        assert sum(found_sizes) == pytest.approx(claims["amount"].sum())


def test_a_claim_at_its_limit_bears_no_other_policys_recovery():
    claims = claims_of((1, 1000), (2, 400), (3, -100))
    assert counts_and_sizes(model(limit="limit"), POLICIES.assign(limit=1000), claims)[1] == [1000, 300]


def test_a_recovery_with_no_policy_is_left_out_like_a_claim():
    assert counts_and_sizes(model(), POLICIES, claims_of((1, 500), (9, -100)))[1] == [500]


def test_payments_with_the_other_sign_are_not_netted():
    claims = claims_of((1, -500), (2, -300), (3, 40))
    assert "reverse every sign" in refusal(model(), POLICIES, claims)
    assert sum(counts_and_sizes(model(), POLICIES, claims.eval("amount = -amount"))[1]) == pytest.approx(760)


def test_what_was_netted_is_said():
    claims = claims_of((1, 600), (2, 400), (3, -100), (4, 0))
    prior = model().sample_prior(POLICIES, claims=claims, draws=10)
    assert re.search(r"1 negative amount in column 'amount', 100 in all.*10.0% off", " ".join(prior.notes))
    assert "not counted as claims: 1 claim." in prior.notes[-1]
    assert prior.left_out["rows"].tolist() == [["2"], ["3"]]


@pytest.mark.parametrize("terms", [[], ["year"], [br.Linear("year")], [br.Factor("year", bands=[2024.5])]])
def test_a_key_of_several_columns_joins_however_they_are_stored(terms, tmp_path):
    claims = pd.DataFrame({"policy": ["01", "1", "3"], "year": [2025.0, 2025, 2024], "amount": [10, 20, 30]})
    claims.to_csv(tmp_path / "claims.csv", index=False)
    YEARS.to_parquet(tmp_path / "policies.parquet")
    for policies, table in ((YEARS, claims), (tmp_path / "policies.parquet", tmp_path / "claims.csv")):
        counts, _ = counts_and_sizes(model(["policy", "year"], terms), policies, table)
        assert counts == [0, 0, 1, 0, 2, 0, 0, 0]


def test_identifiers_that_the_policies_tell_apart_stay_apart():
    policies = POLICIES.assign(policy=["7", "007", "9007199254740993", "9007199254740992"])
    claims = claims_of(("007", 10), ("9007199254740993", 10))
    assert counts_and_sizes(model(), policies, claims)[0] == [0, 1, 1, 0]


def test_a_key_of_several_columns_is_saved(tmp_path):
    claims = YEARS[["policy", "year"]].assign(amount=np.arange(100.0, 900, 100))
    fitted = laplace_fit(model(["policy", "year"]), YEARS, claims=claims)
    fitted.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.model == fitted.model
    assert loaded.validate(YEARS, claims=claims).equals(fitted.validate(YEARS, claims=claims))
    assert loaded.plot.residuals("zone", YEARS, claims=claims).axes


def test_a_key_that_repeats_is_told_what_it_lacks():
    claims = claims_of((1, 10), (3, 30)).assign(year=[2025, 2024])
    message = refusal(model(), YEARS, claims)
    assert "drop" not in message
    assert counts_and_sizes(model(advised_key(message)), YEARS, claims)[0] == [0, 0, 1, 0, 1, 0, 0, 0]


def test_policies_without_a_key_of_their_own_are_dropped_with_their_claims():
    policies = pd.concat([POLICIES, POLICIES[:1], POLICIES[:1].assign(policy=None)], ignore_index=True)
    claims = claims_of((1, 10), (2, 20), (None, 30))
    assert counts_and_sizes(model(), policies, claims, "drop") == ([1, 0, 0], [20])


def test_tables_that_never_match_show_their_keys():
    message = refusal(model(), POLICIES, claims_of(("P1", 10)))
    assert "the policies have '1', '2', '3', and the claims 'P1'" in message


def test_pg16_is_priced_at_its_net_cost(data_dir):
    policies, claims = data_dir / "pg16_policies.parquet", data_dir / "pg16_claims.parquet"
    parts = (
        br.Frequency(["Area", "VehiclAge", "PayFreq"], claims="ClaimNb", exposure="Exposure"),
        br.Severity(["Area"], amount="ClaimCharge"),
    )
    key = advised_key(refusal(br.FrequencySeverity(*parts, policy="PolicyID"), policies, claims))
    fitted = fit(br.FrequencySeverity(*parts, policy=key), policies, claims=claims)
    assert_clean(fitted)
    total = fitted.predict(policies)["mean"] @ pd.read_parquet(policies)["Exposure"]
    assert total == pytest.approx(pd.read_parquet(claims)["ClaimCharge"].sum(), rel=0.005)


def test_fremotor1_is_fitted_by_following_its_messages(data_dir):
    policies = pd.read_parquet(data_dir / "fremotor1_policies.parquet")
    claims = pd.read_parquet(data_dir / "fremotor1_claims.parquet")

    def two_parts(key, *terms):
        counts = br.Frequency(["Year", "VehGas", *terms], claims="claims", exposure="exposure")
        return br.FrequencySeverity(counts, br.Severity([], amount="Payment"), policy=key)

    assert "data['exposure'] = 1" in refusal(two_parts("IDpol"), policies, claims)
    policies["exposure"] = 1

    message = refusal(two_parts("IDpol"), policies, claims)
    assert "claims['Year'] = pd.to_datetime(claims['OccurDate']).dt.year" in message
    key = advised_key(message)
    claims["Year"] = pd.to_datetime(claims["OccurDate"]).dt.year

    message = refusal(two_parts(key, "JobCode", "MaritalStatus"), policies, claims)
    assert "12 rows have the same identifier" in message and 'missing="level"' in message
    blanks = [br.Factor(name, missing="level") for name in ("JobCode", "MaritalStatus")]
    assert 'invalid="drop"' in refusal(two_parts(key, *blanks), policies, claims)

    with pytest.warns(
        br.BayesrateWarning, match="1,314 rows, with 14.2% of the claims and 15.8% of the cost"
    ):
        fitted = fit(two_parts(key, *blanks), policies, claims=claims, invalid="drop")
    assert fitted.diagnostics().ok
    covered = claims.merge(policies[key].drop_duplicates())
    assert fitted.predict(policies)["mean"].sum() == pytest.approx(covered["Payment"].sum(), rel=0.01)
    assert fitted.frequency.predict(policies)["mean"].sum() == pytest.approx(
        (covered["Payment"] > 0).sum(), rel=0.005
    )
