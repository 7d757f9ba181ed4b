"""Five real motor books, each with one row a policy and the columns `exposure`, `claims` and `amount`."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("BAYESRATE_DATA", "."))


def banded(values, cuts):
    return pd.cut(values, [-np.inf, *cuts, np.inf]).astype(str)


def french():
    rows = pd.read_parquet(DATA / "french_motor.parquet")
    return rows.drop(columns="policy")


def belgian():
    rows = pd.read_parquet(DATA / "beMTPL97.parquet")
    factors = rows[["coverage", "sex", "fuel", "use"]].assign(
        age=banded(rows["ageph"], [25, 30, 40, 50, 60, 70]),
        bonus_malus=banded(rows["bm"], [0, 2, 6, 10]),
        power=banded(rows["power"], [40, 55, 75]),
        vehicle_age=banded(rows["agec"], [2, 6, 10]),
        district=rows["postcode"] // 1000,
    )
    return factors.assign(exposure=rows["expo"], claims=rows["nclaims"], amount=rows["amount"])


def australian():
    rows = pd.read_parquet(DATA / "dataCar.parquet")
    factors = rows[["agecat", "area", "gender", "veh_age"]].assign(
        value=banded(rows["veh_value"], [1, 1.5, 2.5])
    )
    return factors.assign(exposure=rows["exposure"], claims=rows["numclaims"], amount=rows["claimcst0"])


def wasa():
    """Without the rows that have no exposure."""
    rows = pd.read_csv(DATA / "wasa_motorcycle.csv").query("duration > 0")
    factors = pd.DataFrame(
        {
            "zone": rows["zon"].clip(upper=4),
            "class": rows["mcklass"].clip(upper=6),
            "age": banded(rows["agarald"], [24, 30, 45]),
            "vehicle_age": banded(rows["fordald"], [1, 4, 12]),
            "bonus": banded(rows["bonuskl"], [2, 4]),
        }
    )
    return factors.assign(exposure=rows["duration"], claims=rows["antskad"], amount=rows["skadkost"])


def pg16():
    """Only claims that cost something count."""
    key = ["PolicyID", "LicNb", "Year", "BeginDate", "EndDate"]
    claims = pd.read_parquet(DATA / "pg16_claims.parquet").query("ClaimCharge > 0")
    costs = claims.groupby(key)["ClaimCharge"].agg(claims="size", amount="sum")
    rows = pd.read_parquet(DATA / "pg16_policies.parquet").query("Exposure > 0").drop_duplicates(key)
    rows = rows.join(costs, on=key).fillna({"claims": 0, "amount": 0})
    factors = ["PolicyAgeCateg", "FleetMgt", "Area", "FleetSizeCateg", "PayFreq", "VehiclAge", "Deduc"]
    return rows[[*factors, "claims", "amount"]].assign(exposure=rows["Exposure"])


BOOKS = {"French": french, "Belgian": belgian, "dataCar": australian, "Wasa": wasa, "pg16": pg16}


def load(name):
    """The book with its factors as text, and their names."""
    rows = BOOKS[name]().reset_index(drop=True)
    factors = [column for column in rows if column not in ("exposure", "claims", "amount")]
    return rows.astype(dict.fromkeys(factors, str)).astype(dict.fromkeys(factors, "category")), factors
