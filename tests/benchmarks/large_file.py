"""Fit the 8-factor Poisson model to a very large Parquet file, and report the time and the peak memory.

    BAYESRATE_DATA=... python tests/benchmarks/large_file.py [--rows 100000000]

The file repeats french_motor.parquet, and is written to a temporary folder. Each measurement runs in a fresh
process. A bare DuckDB group-by of the same file is the yardstick. Exits with 1 past 4 GB or on a wrong fit.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FACTORS = ["area", "power", "vehicle_age", "driver_age", "bonus_malus", "brand", "fuel", "region"]
MOST_GB = 4


def write(path, rows):
    import pyarrow as pa
    import pyarrow.parquet as pq

    policies = pq.read_table(Path(os.environ["BAYESRATE_DATA"]) / "french_motor.parquet")
    with pq.ParquetWriter(path, policies.schema) as writer:
        for start in range(0, rows, len(policies)):
            part = policies.slice(0, rows - start)
            numbers = pa.arange(start, start + len(part)).cast(part.schema.field("policy").type)
            writer.write_table(part.set_column(part.schema.get_field_index("policy"), "policy", numbers))
    return {"megabytes": path.stat().st_size / 1e6}


def group_by(path, rows):
    import duckdb

    duckdb.execute("SET enable_progress_bar = false")
    keys = ", ".join(FACTORS)
    sums = f"{keys}, sum(claims)::DOUBLE AS claims, sum(exposure) AS exposure"
    cells = duckdb.read_parquet(str(path)).aggregate(sums, keys).to_arrow_table()
    return {"cells": len(cells), "claims": float(cells["claims"].to_numpy().sum())}


def _model():
    import bayesrate as br

    return br.Frequency(FACTORS, claims="claims", exposure="exposure")


def check_and_sum(path, rows):
    table = _model()._tables(path, summed=True)["frequency"]
    return {"cells": len(table.cells), "claims": float(table.total.sum())}


def fit(path, rows):
    fitted = _model().fit(path, seed=1, progress=False)
    table, diagnostics = fitted._result.first.table, fitted.diagnostics()
    found = {"cells": len(table.cells), "claims": float(table.total.sum())}
    return found | {"ok": diagnostics.ok, "min_ess": diagnostics.min_ess}


STEPS = {step.__name__: step for step in (write, group_by, check_and_sum, fit)}


def measure(step, path, rows):
    command = [sys.executable, __file__, "--rows", str(rows), "--step", step, "--path", str(path)]
    start = time.perf_counter()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1]) | {"seconds": time.perf_counter() - start}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rows", type=int, default=100_000_000)
    parser.add_argument("--step", choices=STEPS, help=argparse.SUPPRESS)
    parser.add_argument("--path", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.step:
        found = STEPS[options.step](options.path, options.rows)
        usage = resource.getrusage(resource.RUSAGE_SELF)
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(json.dumps(found | {"gb": peak / 1e9, "cpu": usage.ru_utime + usage.ru_stime}))
        return 0
    if "BAYESRATE_DATA" not in os.environ:
        parser.error("set BAYESRATE_DATA to the folder that holds french_motor.parquet")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "policies.parquet"
        written, bare, summed, fitted = (measure(step, path, options.rows) for step in STEPS)
    print(f"{options.rows:,} rows, {written['megabytes']:,.0f} MB of Parquet, {os.cpu_count()} cores.")
    print(f"{'whole process, imports included':34}{'seconds':>9}{'CPU s':>9}{'peak GB':>9}{'cells':>9}")
    for name, run in (
        ("bare DuckDB group-by", bare),
        ("bayesrate: check and sum", summed),
        ("bayesrate: fit", fitted),
    ):
        print(f"{name:34}{run['seconds']:9.1f}{run['cpu']:9.1f}{run['gb']:9.2f}{run['cells']:9,}")
    agrees = all(fitted[key] == bare[key] for key in ("cells", "claims"))
    print(
        f"Same cells and claims: {agrees}. Diagnostics ok: {fitted['ok']}, least ESS {fitted['min_ess']:,.0f}."
    )
    return int(not (agrees and fitted["ok"] and fitted["gb"] < MOST_GB))


if __name__ == "__main__":
    sys.exit(main())
