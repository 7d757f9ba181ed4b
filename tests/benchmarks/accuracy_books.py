"""The books of the accuracy benchmark, with their columns as they come, each split into training and test rows."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("BAYESRATE_DATA", "."))
TEST_SHARE = 0.25


@dataclass(frozen=True)
class Book:
    """Each row has `exposure`, `claims` and `amount`."""

    rows: pd.DataFrame
    columns: list
    published_test: np.ndarray | None = None

    def splits(self, count):
        """Training and test rows: the published split, or else so many folds of a random one."""
        if self.published_test is not None:
            tests = [self.published_test]
        else:
            fold = np.random.default_rng(0).permutation(len(self.rows)) % round(1 / TEST_SHARE)
            tests = [fold == number for number in range(count)]
        return [(self.rows[~test], self.rows[test]) for test in tests]


def _book(rows, columns, exposure, claims, amount, test=None):
    figures = {"exposure": rows[exposure], "claims": rows[claims], "amount": rows[amount]}
    return Book(rows[columns].assign(**figures).reset_index(drop=True), columns, test)


def french():
    """As in Wüthrich and Merz (2023): claims are counted in their own file, and exposure is at most a year."""
    claims = (
        pd.read_csv(DATA / "freMTPL2sev.csv").groupby("IDpol")["ClaimAmount"].agg(count="size", cost="sum")
    )
    rows = pd.read_parquet(DATA / "freMTPL2freq.parquet").join(claims, on="IDpol")
    rows = rows.fillna({"count": 0, "cost": 0}).query("count <= 5")
    rows["Exposure"] = rows["Exposure"].clip(upper=1)
    test = rows["IDpol"].isin(pd.read_parquet(DATA / "freMTPL2_test_ids.parquet")["IDpol"]).to_numpy()
    columns = [
        "Area",
        "VehPower",
        "VehAge",
        "DrivAge",
        "BonusMalus",
        "VehBrand",
        "VehGas",
        "Density",
        "Region",
    ]
    return _book(rows, columns, "Exposure", "count", "cost", test)


def belgian():
    columns = [
        "coverage",
        "ageph",
        "sex",
        "bm",
        "power",
        "agec",
        "fuel",
        "use",
        "fleet",
        "postcode",
        "long",
        "lat",
    ]
    return _book(pd.read_parquet(DATA / "beMTPL97.parquet"), columns, "expo", "nclaims", "amount")


def australian():
    columns = ["veh_value", "veh_body", "veh_age", "gender", "area", "agecat"]
    return _book(pd.read_parquet(DATA / "dataCar.parquet"), columns, "exposure", "numclaims", "claimcst0")


def wasa():
    """Without the rows that have no exposure."""
    rows = pd.read_csv(DATA / "wasa_motorcycle.csv").query("duration > 0")
    columns = ["agarald", "kon", "zon", "mcklass", "fordald", "bonuskl"]
    return _book(rows, columns, "duration", "antskad", "skadkost")


BOOKS = {"French": french, "Belgian": belgian, "dataCar": australian, "Wasa": wasa}
