"""What `Tariff.save` writes comes back whole."""

import csv
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from invariants.cases import TERMS, Case

import bayesrate as br
from bayesrate.rating.record import EACH_ROW, Record
from bayesrate.rating.schedule import Schedule
from bayesrate.rating.table import NEW, Key, RateTable

EVERY_TERM = Case("frequency", tuple(TERMS))
ODD_TEXTS = [
    *('say "hi"', "a, b", 'a, "b"', "two\nlines", "a\rb", "a;b;1", "tab\there", "a | b", "a:b"),
    *("=1+1", "+1", "-x", "-5", "@sum", "'quoted", "'=1", "007", "7", "1.0", "1e5"),
    *("NA", "nan", "null", "Total", "Grand total", "#N/A", "base_rate", "base rate", "kind", "value"),
    *("Zoë", "Zoe\u0308", "no\u00a0break", "zero\u200bwidth", "東京"),
]
SMALL = br.Tariff(200, {"area": {"town": 1, "city": 1.125}, "age": {"18-24": 2, "25+": 1}})
RISKS = pd.DataFrame({"area": ["town", "city"], "age": [20, 30], "exposure": [1.0, 3.0]})

in_both_formats = pytest.mark.parametrize("name", ["tariff.csv", "tariff.json"])


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def fitted():
    return EVERY_TERM.fit.tariff()


def saved_and_read(tariff, name):
    tariff.save(name)
    return br.read_tariff(name)


def contents(tariff):
    """All that a tariff knows, in a form that compares exactly."""

    def of_table(table):
        keys = [(key.column, key.is_banded, set(key.labels)) for key in table.keys]
        curve = table.curve and (table.curve.column, table.curve.points.tolist())
        return table.name, keys, curve, table.levels, table.relativities.tolist(), table.base

    record = tariff._record
    schedules = [
        (each.base_rate, each.offsets, [of_table(table) for table in each.tables])
        for each in (record.selected, record.indicated)
    ]
    return schedules, record.exposure, record.steps, record.notes


def edit(name, old, new):
    text = Path(name).read_text("utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new, 1), "utf-8")


@in_both_formats
def test_every_kind_of_term(name):
    read = saved_and_read(fitted(), name)
    assert contents(read) == contents(fitted())
    risks = pd.concat([EVERY_TERM.risks, EVERY_TERM.risks.assign(brand="new", zone="new", years=0.37)])
    assert read.price(risks).tolist() == fitted().price(risks).tolist()


@in_both_formats
def test_judgement_and_the_indicated_total(name):
    tables = {"engine": {"<=2": 1, "(2, 5]": 1.5, ">5": 2}, "policy": {NEW: 1, "1": 3}}
    current = br.Tariff(1, tables, offsets="score")
    judged = (
        fitted()
        .select("years", {2.5: 1.2}, reason='a "kink",\nseen twice')
        .limit(current, change=0.1)
        .round(0.01)
    )
    read = saved_and_read(judged, name)
    assert contents(read) == contents(judged)
    assert (
        read.rebalance(EVERY_TERM.rows).base_rate
        == judged.rebalance(EVERY_TERM.rows).base_rate
        != read.base_rate
    )


@in_both_formats
def test_labels_and_names_stay_text(name):
    levels = {text: 1 + position / 7 for position, text in enumerate([*ODD_TEXTS, "(blank)", NEW])}
    tables = dict.fromkeys([*ODD_TEXTS, " padded "], levels)
    tables["x | y", "p:q"] = {("a | b", "c"): 2, ("a", "b | c"): 3}
    tariff = br.Tariff(1 / 3, tables, offsets=["=premium", "Total"])
    assert contents(saved_and_read(tariff, name)) == contents(tariff)


def test_no_cell_of_the_csv_is_a_formula():
    br.Tariff(1, {"=a": dict.fromkeys(ODD_TEXTS, 1)}).select("=a", {"=1+1": 2}, reason="=now()").save(
        "tariff.csv"
    )
    with Path("tariff.csv").open(encoding="utf-8-sig", newline="") as stream:
        cells = {cell for row in csv.reader(stream) for cell in row}
    assert {cell for cell in cells if cell.startswith(("=", "+", "-", "@"))} == {"-5"}


@in_both_formats
@pytest.mark.parametrize("exposure", [None, EACH_ROW, "years"])
def test_a_band_in_no_row_an_offset_twice_and_the_exposure(name, exposure):
    keys = (Key("area", ("city", NEW)), Key("age", ("<=25", ">25", NEW), is_banded=True))
    table = RateTable("young", keys, np.array([[0, 0], [1, 2]]), np.array([[2.0], [1.1]]))
    schedule = Schedule(100.0, (table,), ("scale", "scale"))
    tariff = br.Tariff._of(Record(schedule, replace(schedule, base_rate=90.0), exposure))
    read = saved_and_read(tariff, name)
    assert contents(read) == contents(tariff)
    risks = pd.DataFrame({"area": "city", "age": [20, 30], "scale": 2})
    assert read.price(risks).tolist() == pytest.approx([800, 440], rel=1e-12)


@pytest.mark.parametrize("name", ["tariff.csv", "tariff.json", "tariff.XLSX"])
@pytest.mark.parametrize("tariff", [SMALL.round(0.1), br.Tariff(5, {})], ids=["tables", "none"])
def test_each_suffix(name, tariff):
    assert contents(saved_and_read(tariff, name)) == contents(tariff)


def test_the_csv_is_a_plain_table():
    SMALL.select("area", {"city": 1.2}, reason="thefts").save("tariff.csv")
    assert Path("tariff.csv").read_text() == (
        "kind,table,column,level,match,value,indicated,is_base,text\n"
        "base rate,,,,,200,200,,\n"
        "relativity,area,area,town,level,1,1,yes,\n"
        "relativity,area,area,city,level,1.2,1.125,,\n"
        "relativity,age,age,18-24,level,2,2,,\n"
        "relativity,age,age,25+,level,1,1,yes,\n"
        "step,,,,,,,,Selected area city from 1.125 to 1.2. Reason: thefts\n"
    )


def test_an_edited_value_is_charged_and_rebalanced():
    SMALL.save("tariff.csv")
    edit(
        "tariff.csv",
        "city,level,1.125,1.125,,\n",
        "city,level,1.5,1.125,,\nrelativity,area,area,farm,,0.8,,,\n",
    )
    read = br.read_tariff("tariff.csv")
    assert read.tables()["area"].to_dict() == {"town": 1, "city": 1.5, "farm": 0.8}
    assert read.rebalance(RISKS).price(RISKS) @ RISKS["exposure"] == pytest.approx(1075, rel=1e-12)


def test_the_csv_saved_again_by_a_spreadsheet():
    fitted().save("tariff.csv")
    table = pd.read_csv("tariff.csv", dtype=str).sample(frac=1, random_state=1)
    numbers = table[["value", "indicated"]].map(float)
    table.assign(**numbers).to_csv("german.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    table.assign(**numbers, checked="by AB").to_excel("book.xlsx", index=False)
    for name in ("german.csv", "book.xlsx"):
        read = br.read_tariff(name)
        np.testing.assert_allclose(read.price(EVERY_TERM.risks), fitted().price(EVERY_TERM.risks), rtol=1e-12)
    assert "'checked'" in read.notes[-1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("city,level,1.125", "city,level,", r"'value' is blank in tariff.csv, row 4"),
        ("city,level,1.125", "city,level,high", r"found 'high' in tariff.csv, row 4"),
        ("city,level,1.125", "city,level,0", r"above 0, but found '0' in tariff.csv, row 4"),
        ("city,level,1.125,1.125,,", "city,level,1,125,1,125,,", r"several bases, in tariff.csv, rows 3, 4"),
        ("1.125,1.125,,", "1.125,1.125,,,5", r"'5' under no heading in tariff.csv, row 4"),
        ("city", "town", r"'town' more than once, in tariff.csv, rows 3, 4"),
        ("area,city", "zone,city", r"other columns or matches in tariff.csv, row 4"),
        ("relativity,area", "relativty,area", r"row 3. Did you mean 'relativity'"),
        ("relativity,area", "note,area", r"has a value, but there is one in tariff.csv, row 3"),
        ("base rate,,,,,200,200,,\n", "", r"one row of the kind 'base rate'"),
        ("city", '"city', r"quotation mark .* on line 4"),
    ],
)
def test_a_slip_in_the_csv(old, new, message):
    SMALL.save("tariff.csv")
    edit("tariff.csv", old, new)
    with pytest.raises(br.DataError, match=message):
        br.read_tariff("tariff.csv")


def test_a_band_that_a_spreadsheet_made_a_date_is_noted():
    SMALL.save("tariff.csv")
    edit("tariff.csv", "18-24", "05-Jan")
    assert "dates among its levels: '05-Jan'" in br.read_tariff("tariff.csv").notes[-1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "newer bayesrate.* version 2.* Upgrade"),
        ('"version": 1', '"version": "1"', "a whole number for 'version'"),
        ('"format": "bayesrate tariff",', "", "lacks 'format'"),
        ('"offsets": []', '"offsets": [], "fee": 5', "has 'fee'"),
        ("1.125", "NaN", r"relativity of \['city'\] in the table 'area' must be a number above 0"),
        ('["city", 1.125]', '["town", 1.125]', "'town' twice"),
        ('["city", 1.125]', "[7, 1.125]", "must be text"),
        ('"base": ["town"]', '"base": ["farm"]', "one of its rows"),
        ('"match": "level"', '"match": "curve"', "two or more numbers"),
        ('"match": "level"', '"match": "band"', "must be ranges"),
        ('"name": "age"', '"name": "area"', "the table 'area' twice"),
        ("\n}\n", "", "not valid JSON, at line .* cut short"),
    ],
)
def test_damaged_or_newer_json(old, new, message):
    SMALL.save("tariff.json")
    edit("tariff.json", old, new)
    with pytest.raises(br.DataError, match=message):
        br.read_tariff("tariff.json")


def test_json_with_any_part_replaced_is_refused_or_read():
    """No other exception gets out."""
    SMALL.save("tariff.json")
    document = json.loads(Path("tariff.json").read_text())

    def places(node):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            if isinstance(node[key], dict | list):
                yield from places(node[key])

    refused = []
    for node, key in list(places(document)):
        whole = node[key]
        for node[key] in (None, True, -1, "", [[]], {"a": {}}):
            Path("tariff.json").write_text(json.dumps(document))
            try:
                assert br.read_tariff("tariff.json").price(RISKS).tolist() == [400, 225]
            except br.DataError:
                refused.append(key)
        node[key] = whole
    assert {"base_rate", "rows", "columns", "match", "indicated"} <= set(refused)


def test_where_nothing_can_be_saved():
    with pytest.raises(br.SpecError, match=r"\.csv, \.json, \.xlsx\. For SQL"):
        SMALL.save("tariff.sql")
    with pytest.raises(br.DataError, match="does not exist"):
        SMALL.save("absent/tariff.json")
    assert list(Path().iterdir()) == []


@in_both_formats
def test_a_saved_base_rate_is_not_overruled(name):
    SMALL.save(name)
    with pytest.raises(br.DataError, match="is 200, but 250 was given"):
        br.read_tariff(name, base_rate=250)
