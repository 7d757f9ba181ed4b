"""Tariffs on every book of claims, each with a pooled term of many thin levels: balance, exports and speed.

    python tests/benchmarks/tariffs.py

docs/calibration.md and docs/benchmarks.md have the figures. Needs BAYESRATE_DATA.
"""

import argparse
import sqlite3
import tempfile
import time
import warnings
from contextlib import closing

import books
import duckdb
import numpy as np
import pandas as pd

import bayesrate as br

ROWS_IN_SQL = 20_000
TIMINGS = 7


def two_parts(terms):
    return br.FrequencySeverity(
        br.Frequency(terms, claims="claims", exposure="exposure"),
        br.Severity(terms, amount="amount", claims="claims"),
    )


def joined(rows, columns):
    first, *others = (rows[name].astype(str) for name in columns)
    return first.str.cat(others, sep="/").astype("category")


def motor(name, *crossed):
    rows, factors = books.load(name)
    return two_parts([*factors, br.Pooled("thin")]), rows.assign(thin=joined(rows, crossed)), "amount"


def belgian():
    rows, factors = books.load("Belgian")
    places = pd.read_parquet(books.DATA / "beMTPL97.parquet")[["postcode", "long", "lat", "ageph"]]
    terms = [name for name in factors if name not in ("district", "age")]
    terms += [
        br.Smooth("ageph"),
        br.Spatial("postcode", coordinates=("long", "lat")),
        br.Interaction("sex", "ageph"),
    ]
    return two_parts(terms), rows.join(places), "amount"


def panel():
    rows = pd.read_parquet(books.DATA / "fremotor_panel.parquet").query("Expo > 0")
    rows = rows.assign(thin=joined(rows, ["Usage", "VehType", "VehPower"])).rename(
        columns={"Expo": "exposure"}
    )
    terms = ["Usage", "VehType", "VehPower", br.Pooled("thin")]
    return br.Frequency(terms, claims="NbClaim", exposure="exposure"), rows, "NbClaim"


def fremotor1():
    key = ["IDpol", "Year"]
    rows = pd.read_parquet(books.DATA / "fremotor1_policies.parquet").drop_duplicates(key)
    claims = pd.read_parquet(books.DATA / "fremotor1_claims.parquet")
    costs = claims.assign(Year=pd.to_datetime(claims["OccurDate"]).dt.year).groupby(key)["Payment"].sum()
    rows = rows.join(costs.rename("amount"), on=key).fillna({"amount": 0}).assign(exposure=1.0)
    rows["thin"] = joined(rows, ["Area", "VehClass", "VehPower"])
    terms = ["DrivGender", "VehGas", br.Smooth("DrivAge"), br.Linear("BonusMalus"), br.Pooled("thin")]
    return br.Tweedie(terms, amount="amount", exposure="exposure"), rows, "amount"


def auto_claims():
    rows = pd.read_csv(books.DATA / "AutoClaims.csv")
    terms = ["GENDER", br.Smooth("AGE"), "STATE", br.Pooled("CLASS", within="STATE")]
    return br.Severity(terms, amount="PAID"), rows.assign(exposure=1.0), "PAID"


def swedish():
    rows = pd.read_csv(books.DATA / "swedish_motorins.csv")
    rows = rows.rename(columns={"Insured": "exposure", "Claims": "claims", "Payment": "amount"})
    rows["thin"] = joined(rows, ["Zone", "Make", "Kilometres"])
    return two_parts(["Kilometres", "Zone", "Bonus", "Make", br.Pooled("thin")]), rows, "amount"


def british():
    rows = pd.read_csv(books.DATA / "uk_own_damage.csv").query("NClaims > 0")
    rows = rows.assign(amount=rows["AvCost"] * rows["NClaims"], exposure=rows["NClaims"])
    terms = ["OwnerAge", "Model", "CarAge", br.Interaction("OwnerAge", "Model")]
    return br.Severity(terms, amount="amount", claims="NClaims"), rows, "amount"


def cells(rows, rate, exposure, *factors):
    rows = rows.assign(rate=rows[rate], exposure=rows[exposure], amount=rows[rate] * rows[exposure])
    terms = [*factors, br.Interaction(*factors)]
    return br.CellModel(terms, rate="rate", exposure="exposure", errors="poisson"), rows, "amount"


def massachusetts(cover):
    return cells(
        br.datasets.load(f"massachusetts_{cover}"), "pure_premium", "exposure", "territory", "driver_class"
    )


def canadian():
    rows = pd.read_csv(books.DATA / "bailey_simon_canada.csv").eval("average = Cost / Insured")
    return cells(rows, "average", "Insured", "Merit", "Class")


def hachemeister():
    return cells(pd.read_csv(books.DATA / "hachemeister.csv"), "ratio", "weight", "state", "quarter")


BOOKS = {
    "French": lambda: motor("French", "region", "brand", "power"),
    "Belgian": belgian,
    "dataCar": lambda: motor("dataCar", "area", "agecat", "veh_age", "value"),
    "Wasa": lambda: motor("Wasa", "zone", "class", "age", "vehicle_age"),
    "pg16": lambda: motor("pg16", "Area", "VehiclAge", "Deduc", "PayFreq"),
    "French panel": panel,
    "fremotor1": fremotor1,
    "AutoClaims": auto_claims,
    "Swedish": swedish,
    "UK": british,
    "Canada": canadian,
    "Hachemeister": hachemeister,
    "Massachusetts compulsory": lambda: massachusetts("compulsory"),
    "Massachusetts collision": lambda: massachusetts("collision"),
}


def edited(tariff, rows):
    name, table = next(iter(tariff.tables().items()))
    selected = tariff.select(name, {table.index[-1]: 1.2 * table.iloc[-1]}, reason="a test")
    return selected.round(0.01).rebalance(rows)


def by_sql(tariff, rows):
    query = f"SELECT {tariff.to_sql()} FROM risks"
    risks = rows.astype(dict.fromkeys(rows.select_dtypes("category"), str))
    with duckdb.connect() as duck, closing(sqlite3.connect(":memory:")) as lite:
        duck.register("risks", risks)
        risks.to_sql("risks", lite, index=False)
        return [np.array(engine.execute(query).fetchall(), float)[:, 0] for engine in (duck, lite)]


def largest_export_error(tariff, rows):
    rows = rows.sample(min(len(rows), ROWS_IN_SQL), random_state=1)
    found = by_sql(tariff, rows)
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("csv", "json"):
            tariff.save(f"{folder}/tariff.{suffix}")
            found.append(br.read_tariff(f"{folder}/tariff.{suffix}").price(rows))
    return np.abs(np.array(found) / tariff.price(rows).to_numpy() - 1).max()


def measure(name):
    model, rows, outcome = BOOKS[name]()
    fit = model.fit(rows, seed=1, progress=False)
    tariff = fit.tariff()
    final = edited(tariff, rows)
    predicted = fit.predict(rows)["mean"]
    gaps = np.abs(tariff.price(rows) / predicted - 1)

    def balance(price):
        return price @ rows["exposure"] / rows[outcome].sum()

    return {
        "levels": max(map(len, tariff.tables().values())),
        "predict": balance(predicted),
        "tariff": balance(tariff.price(rows)),
        "edited": balance(final.price(rows)),
        "within 2%": np.mean(gaps < 0.02),
        "99% within": gaps.quantile(0.99),
        "exports": max(largest_export_error(each, rows) for each in (tariff, final)),
        "ok": fit.diagnostics().ok,
    }


def seconds(call):
    taken = []
    for _ in range(TIMINGS):
        start = time.perf_counter()
        call()
        taken.append(time.perf_counter() - start)
    return np.median(taken)


def speed():
    """Of pricing the French book with its eight factors, held as categories and as text."""
    from glum import GeneralizedLinearRegressor

    rows, factors = books.load("French")
    tariff = (
        br.Frequency(factors, claims="claims", exposure="exposure").fit(rows, seed=1, progress=False).tariff()
    )
    peer = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
    peer.fit(rows[factors], rows["claims"] / rows["exposure"], sample_weight=rows["exposure"])
    risks = rows[factors]
    as_text = risks.astype(str)
    return {
        "glum": seconds(lambda: peer.predict(risks)),
        "tariff": seconds(lambda: tariff.price(risks)),
        "glum, text": seconds(lambda: peer.predict(as_text.astype("category"))),
        "tariff, text": seconds(lambda: tariff.price(as_text)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--books", nargs="*", default=list(BOOKS), choices=list(BOOKS))
    warnings.simplefilter("ignore")
    for book in parser.parse_args().books:
        print(book, {name: float(f"{value:.7g}") for name, value in measure(book).items()}, flush=True)
    print({name: round(float(value), 4) for name, value in speed().items()})
