import os
import shutil
import sys

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bayesrate as br
from bayesrate.files import limits


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    pyspark = pytest.importorskip("pyspark.sql", reason="needs the spark extra")
    if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        pytest.skip("Spark needs Java 17 or later")
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = pyspark.SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
        yield session
        session.stop()


@pytest.fixture
def every_file_is_large(monkeypatch):
    monkeypatch.setattr(limits, "LARGE_PARQUET_ROWS", 0)
    monkeypatch.setattr(limits, "LARGE_TEXT_BYTES", 0)


@pytest.fixture(params=["polars", "lazy", "duckdb", "parquet", pytest.param("spark", marks=pytest.mark.slow)])
def engine(request):
    return request.param


@pytest.fixture
def move(engine, request, tmp_path, every_file_is_large):
    """Puts a pandas frame in the engine. NaN stays NaN, and is not made null."""

    def moved(frame):
        table = pa.table({n: pa.array(c.to_numpy() if c.dtype == float else c) for n, c in frame.items()})
        if engine == "spark":
            return request.getfixturevalue("spark").createDataFrame(table)
        if engine == "parquet":
            pq.write_table(table, tmp_path / "it's [a]*.parquet", row_group_size=1000)
            return tmp_path / "it's [a]*.parquet"
        if engine == "duckdb":
            return duckdb.from_arrow(table)
        return pl.from_arrow(table) if engine == "polars" else pl.from_arrow(table).lazy()

    return moved


@pytest.fixture(scope="session")
def book():
    """Policies with repeated claims, nil claims, rows without exposure and a number to band."""
    frame = br.datasets.simulate_portfolio(4000, seed=3, overdispersion=0.5)
    frame.attrs = {}
    frame["age"] = 18 + frame["policy"] * 7 % 60
    frame["amount"] = frame["amount"].round(-2)
    frame.loc[frame["claims"].eq(0) & (frame["policy"] % 97 == 0), "exposure"] = 0.0
    return frame
