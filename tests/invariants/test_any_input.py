"""Whatever a file holds, each reader gives its result or one of the package's own errors.

The files are sound ones, spoilt at random from fixed seeds. BAYESRATE_FUZZ=50 runs fifty times as many.
"""

import io
import os
import random
import re
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from invariants import mutations

import bayesrate as br
from bayesrate.cli.model_file import read_model_file
from bayesrate.data.engines.summing import sum_rows
from bayesrate.files import limits, read_columns

TESTS = Path(__file__).parents[1]
SAMPLES = TESTS / "files" / "samples"
ROUNDS = int(os.environ.get("BAYESRATE_FUZZ", "1"))

POLICIES = b"zone,exposure,claims\nnorth,900.5,80\nsouth,700,75\nnorth,20.25,3\neast,1,0\nTotal,1621.75,158\n"
WRITE_TABLE = b'"zone" "exposure" "claims"\n"1" "a b" 900.5 80\n"2" "5\\" rim" 700 75\n"3" "c" 20 3\n'
ALIGNED = b"Motor\n\nzone     exposure  claims\nZone 1      900.5      80\nb             700      75\n"
TWO_WAY = b"area,young,old,Total\ncity,20.5,80,100.5\ntown,15,45,60\nTotal,35.5,125,160.5\n"
QUOTES = b"age,zone,profile,North,South\n19,a,1,910.5,\n35,b,2,480,455\n60,a,3,520,500\n"
LONG_TARIFF = (
    b"factor,level,relativity\nbase rate,,200\narea,town,1\narea,city,1.4\nage,18-25,1.9\nage,26+,1\n"
)
BLOCK_TARIFF = (
    b"Base rate,200\n\nage from,age to,relativity\n18,25,1.9\n26,,1\n\n"
    b"area \\ use,private,trade\ntown,1,1.2\ncity,1.4,1.5\n"
)
PLAIN_JSON = (
    b'{"base_rate": 200, "area": {"town": 1, "city": 1.4}, "age": [{"from": 18, "to": 25, "relativity": 2}]}'
)


def converted(text, method):
    buffer = io.BytesIO()
    method(pd.read_csv(io.BytesIO(text)), buffer, index=False)
    return buffer.getvalue()


def workbook(text):
    return lambda folder: converted(text, pd.DataFrame.to_excel)


def parquet(folder):
    return converted(POLICIES, pd.DataFrame.to_parquet)


def saved_tariff(suffix):
    def save(folder):
        (folder / "plain.csv").write_bytes(BLOCK_TARIFF)
        tariff = br.read_tariff(folder / "plain.csv").round(0.05)
        tariff.save(folder / f"saved{suffix}")
        return (folder / f"saved{suffix}").read_bytes()

    return save


def read_policies(path):
    return read_columns(path, labels=["zone"], numbers=["exposure", "claims"], keep_others=True)


def scan_policies(path):
    model = br.Frequency(["zone"], claims="claims", exposure="exposure")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "LARGE_TEXT_BYTES", 0)
        patch.setattr(limits, "LARGE_PARQUET_ROWS", 0)
        return sum_rows(path, model._schema())


read_two_way = partial(br.read_two_way, rows="area", columns="age", values="exposure")

BYTES = [mutations.raw_bytes]
TEXT = [mutations.raw_bytes, mutations.words, mutations.fields, mutations.lines, mutations.junk_table]
WORKBOOK = [mutations.raw_bytes, mutations.workbook_cells, mutations.workbook_xml]
PARQUET = [mutations.raw_bytes, mutations.parquet_types]
JSON = [mutations.words, mutations.json_values, mutations.json_values]
TOML = [mutations.raw_bytes, mutations.words, mutations.lines, mutations.toml_values, mutations.toml_values]

# The reader; a sound file, as bytes, a path or a function; the ways to spoil it; and how many spoilt files to try.
CASES = {
    "csv": (read_policies, POLICIES, TEXT, 100),
    "write_table": (read_policies, WRITE_TABLE, TEXT, 50),
    "aligned": (read_policies, ALIGNED, TEXT, 50),
    "workbook": (read_policies, workbook(POLICIES), WORKBOOK, 30),
    "parquet": (read_policies, parquet, PARQUET, 60),
    "r": (read_policies, SAMPLES / "unpacked.rds", BYTES, 100),
    "r_packed": (read_policies, SAMPLES / "workspace.RData", BYTES, 10),
    "sas": (read_policies, SAMPLES / "policies.sas7bdat", BYTES, 50),
    "sas_transport": (read_policies, SAMPLES / "version_8.xpt", BYTES, 50),
    "large_csv": (scan_policies, POLICIES, TEXT, 15),
    "large_parquet": (scan_policies, parquet, PARQUET, 10),
    "two_way": (read_two_way, TWO_WAY, TEXT, 50),
    "two_way_workbook": (read_two_way, workbook(TWO_WAY), WORKBOOK, 10),
    "quotes": (br.read_quotes, QUOTES, TEXT, 40),
    "quotes_workbook": (br.read_quotes, workbook(QUOTES), WORKBOOK, 10),
    "tariff": (br.read_tariff, LONG_TARIFF, TEXT, 30),
    "tariff_blocks": (br.read_tariff, BLOCK_TARIFF, TEXT, 30),
    "tariff_json": (br.read_tariff, PLAIN_JSON, JSON, 30),
    "tariff_workbook": (br.read_tariff, workbook(LONG_TARIFF), WORKBOOK, 10),
    "saved_tariff_csv": (br.read_tariff, saved_tariff(".csv"), TEXT, 30),
    "saved_tariff_json": (br.read_tariff, saved_tariff(".json"), JSON, 60),
    "saved_tariff_workbook": (br.read_tariff, saved_tariff(".xlsx"), WORKBOOK, 15),
    "model": (read_model_file, TESTS.parent / "models" / "frequency_severity.toml", TOML, 60),
    "market_model": (read_model_file, TESTS.parent / "models" / "market.toml", TOML, 30),
    "fit": (br.load, TESTS / "results" / "saved" / "format_1_cells.nc", [*BYTES, mutations.fit_settings], 16),
}


def sound_bytes(sound, folder):
    if isinstance(sound, Path):
        return sound.read_bytes()
    return sound if isinstance(sound, bytes) else sound(folder)


def spoilt(name, data, seed):
    _, _, ways, _ = CASES[name]
    rng = random.Random(f"{name} {seed}")
    return rng.choice(ways)(data, rng)


@pytest.mark.parametrize("name", CASES)
def test_any_input_gives_a_result_or_our_error(name, tmp_path):
    read, sound, _, count = CASES[name]
    expected = br.SpecError if read is read_model_file else br.DataError
    data = sound_bytes(sound, tmp_path)
    path = tmp_path / "input"
    path.write_bytes(data)
    read(path)

    refusals = 0
    for seed in range(count * ROUNDS):
        path.write_bytes(spoilt(name, data, seed))
        try:
            with warnings.catch_warnings(action="ignore", category=br.BayesrateWarning):
                read(path)
        except expected:
            refusals += 1
        except Exception as error:
            error.add_note(f"Seed {seed} gave the file {path}.")
            raise
    assert refusals > 0


def with_unknown_compression(folder):
    method_of_each_part = rb"(?s)(?<=PK\x01\x02.{6})."
    return re.sub(method_of_each_part, b"\x7f", workbook(POLICIES)(folder))


@pytest.mark.parametrize(
    ("read", "content", "cause"),
    [
        (read_model_file, b"[fit]\nseed = " + b"9" * 5000, "thousands of digits"),
        (br.read_tariff, PLAIN_JSON.replace(b"town", rb"\ud800"), "half of a character"),
        (read_policies, with_unknown_compression, "damaged workbook"),
    ],
    ids=["long number", "half a character", "compression"],
)
def test_what_only_a_longer_run_finds(read, content, cause, tmp_path):
    path = tmp_path / "input"
    path.write_bytes(sound_bytes(content, tmp_path))
    with pytest.raises(br.BayesrateError, match=cause):
        read(path)
