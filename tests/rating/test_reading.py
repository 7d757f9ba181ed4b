"""Current tariffs, in the layouts that people keep them in."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from invariants.cases import TERMS, Case

import bayesrate as br

TABLES = {"area": {"town": 1, "city": 1.3}, "age": {"18-24": 2, "25+": 0.9}}
ROWS = "area,town,1\narea,city,1.3\nage,18-24,2\nage,25+,0.9\n"
LONG = f"factor,level,relativity\n{ROWS}"
AREA = "area,relativity\ntown,1\ncity,1.3\n"
AGE = "age,relativity\n18-24,2\n25+,0.9\n"
BASE = "Base rate,200\n\n"
PAIRS = {("town", "18-24"): 1, ("town", "25+"): 1.1, ("city", "18-24"): 1.2, ("city", "25+"): 1.3}
GRID_BODY = "town,1,1.1\ncity,1.2,1.3\n"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_text(text, encoding="utf-8", base_rate=None, **options):
    Path("current.csv").write_text(text, encoding, newline="")
    return br.read_tariff(br.File("current.csv", **options), base_rate=base_rate)


def workbook(**sheets):
    """With a sheet for each text of comma-separated rows, and its numbers stored as numbers."""

    def stored(text):
        return float(text) if text.replace(".", "").isdigit() else text or None

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append([stored(cell) for cell in line.split(",")])
    return book


def from_book(book, **options):
    book.save("current.xlsx")
    return br.read_tariff(br.File("current.xlsx", **options))


def from_json(document):
    Path("current.json").write_text(document if isinstance(document, str) else json.dumps(document))
    return br.read_tariff("current.json")


def contents(tariff):
    return tariff.base_rate, {name: table.to_dict() for name, table in tariff.tables().items()}


def notes(tariff):
    return " ".join(tariff.notes)


LAYOUTS = {
    "base rate as a row": LONG + "base_rate,,200\n",
    "base rate as a level": f"term,level,multiplier\nBase,Base rate,200\n{ROWS}",
    "base rate under a factor": LONG + ",Base rate,200\n",
    "base rate in the column of levels": LONG + "Base premium,200\n",
    "intercept": LONG + "(Intercept),,200\n",
    "base rate in a title": f"Motor tariff 2025\nBase rate 2025: £200 per year\n\n{LONG}",
    "base rate under its name": f"Base rate (EUR)\n200\n\n{LONG}",
    "base rate below": f"{LONG}\nBase rate:,$200.00\nSource: the filing of May\n",
    "base rate as a column": "factor,level,relativity,base rate\n" + ROWS.replace("\n", ",200\n"),
    "about the file": f"Version,3\nEffective date,2025-01-01\n{BASE}{LONG}",
    "factor for the number": f"{BASE}Variable,Value,Factor\n{ROWS}",
    "factor twice": f"{BASE}Factor,Category,Factor\n{ROWS}",
    "value for the number": f"{BASE}column,level,value\n{ROWS}",
    "other words": f"{BASE}Rating element,Level,Current relativity\n{ROWS}",
    "other order": BASE + "relativity,level,factor\n1,town,area\n1.3,city,area\n2,18-24,age\n0.9,25+,age\n",
    "named once": BASE + "factor,level,relativity\narea,town,1\n,city,1.3\n\nage,18-24,2\n,25+,0.9\n",
    "named above": BASE
    + "factor,level,relativity\narea,,\n,town,1\n,city,1.3\n\nage,,\n,18-24,2\n,25+,0.9\n",
    "sections": BASE + "level,relativity\narea\ntown,1\ncity,1.3\nage\n18-24,2\n25+,0.9\n",
    "repeated header": BASE + LONG.replace("age,18", "factor,level,relativity\nage,18"),
    "empty column": BASE + LONG.replace(",", ",,"),
    "extras": BASE
    + "No,factor,level,exposure,relativity,notes\n1,area,town,900,1,\n2,area,city,100,1.3,up 5\n"
    ",Total,,1000,,\n3,age,18-24,300,2,\n4,age,25+,700,0.9,\n",
    "percentages": BASE
    + "factor,level,relativity\narea,town,100%\narea,city,130%\nage,18-24,200%\nage,25+,90%\n",
    "percent heading": BASE
    + "factor,level,relativity (%)\narea,town,100\narea,city,130\nage,18-24,200\nage,25+,90\n",
    "German": "Tarif, Stand Mai\nGrundprämie;200,00 €\nMerkmal;Ausprägung;Faktor\n"
    + ROWS.replace(",", ";").replace(".", ","),
    "tabs": (BASE + LONG).replace(",", "\t"),
    "pipes": (BASE + LONG).replace(",", "|").replace(".", ","),
    "padded": (BASE + LONG).replace(",", " , "),
    "levels after relativities": f"relativity,area\n200,Base rate\n1,town\n1.3,city\n\n{AGE}",
    "stacked": f"{BASE}{AREA}\n{AGE}",
    "stacked with no gap": f"Base rate,200\n{AREA}{AGE}",
    "stacked under titles": BASE
    + "Table 1: area\nLevel,Factor\ntown,1\ncity,1.3\n\nage relativities\n\nLevel,Factor\n"
    "18-24,2\n25+,0.9\n",
    "titles alone": BASE + "area\ntown,1\ncity,1.3\n\nage\n18-24,2\n25+,0.9\n",
    "side by side": "area,relativity,,age,relativity,,Base rate,200\ntown,1,,18-24,2\ncity,1.3,,25+,0.9\n",
    "side by side with no gap": BASE
    + "area,area factor,exposure,age,age factor\ntown,1,9,18-24,2\ncity,1.3,8,25+,0.9\n",
    "staggered": BASE + ",area,relativity\n,town,1,,age,relativity\n,city,1.3,,18-24,2\n,,,,25+,0.9\n",
    "unknown heading": f"{BASE}area,Rates 2025\ntown,1\ncity,1.3\n\n{AGE}",
    "along rows": BASE + "area,town,city\nrelativity,1,1.3\n\nage,18-24,25+\nrelativity,2,0.9\n",
    "from and to": f"{BASE}{AREA}\nage from,age to,relativity\n18,24,2\n25,,0.9\n",
    "from and to under a title": f"{BASE}{AREA}\nage\nBand,Min,Max,Factor\nyoung,18,24,2\nold,25,and over,0.9\n",
    "from and to in a long table": BASE + "factor,level,from,to,relativity\narea,town,,,1\narea,city,,,1.3\n"
    "age,,18,24,2\nage,,25,,0.9\n",
    "a base rate for each level": f"area,base rate\ntown,200\ncity,260\n\n{AGE}",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    assert contents(from_text(LAYOUTS[name])) == (200, TABLES)


@pytest.mark.parametrize(
    "name", [name for name in LAYOUTS if name not in ("German", "tabs", "pipes", "padded")]
)
def test_the_same_layouts_on_a_sheet(name):
    assert contents(from_book(workbook(Sheet1=LAYOUTS[name]))) == (200, TABLES)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_encodings(encoding):
    tariff = from_text("Basisprämie;1.200,50\r\nRegion;Faktor\r\nKöln;1,25\r\nZürich;1\r\n", encoding)
    assert contents(tariff) == (1200.5, {"Region": {"Köln": 1.25, "Zürich": 1}})
    assert ("cp1252" in notes(tariff)) == (encoding == "cp1252")


def test_a_sheet_for_each_factor():
    book = workbook(
        Cover="Motor tariff\n\nItem,Value\nBase rate,200\nCurrency,EUR",
        area="Motor tariff 2025\n\nLevel,Relativity,Comment\ntown,1\ncity,1.3,raised",
        age="18-24,2\n25+,0.9",
        Workings="a,1\nb,2",
    )
    book["Workings"].sheet_state = "hidden"
    tariff = from_book(book)
    assert contents(tariff) == (200, TABLES)
    for said in ["hidden sheet 'Workings'", "'area', after its sheet", "column 'Comment'", "'Currency EUR'"]:
        assert said in notes(tariff)


def test_merged_names_percent_formats_and_codes():
    book = workbook(Rates=BASE + "factor,level,relativity\nzone,1067,1.2\n,20095,1\nage,18-24,2\n,25+,0.9")
    sheet = book.active
    sheet.merge_cells("A4:A5")
    sheet.merge_cells("A6:A7")
    sheet["B4"].number_format = "00000"
    sheet["C4"].number_format = "0%"
    assert contents(from_book(book)) == (200, {"zone": {"01067": 1.2, "20095": 1}, "age": TABLES["age"]})


INTERACTIONS = {
    "corner": f"area \\ age,18-24,25+\n{GRID_BODY}",
    "name above": f",age\narea,18-24,25+\n{GRID_BODY}",
    "both names above": f"area,age\n,18-24,25+\n{GRID_BODY}",
    "name at the left": ",,age\n,,18-24,25+\narea,town,1,1.1\n,city,1.2,1.3\n",
    "title": f"area x age\n,18-24,25+\n{GRID_BODY}",
    "title the other way": f"age by area\narea,18-24,25+\n{GRID_BODY}",
    "two columns": "area,age,relativity\ntown,18-24,1\n,25+,1.1\ncity,18-24,1.2\n,25+,1.3\n",
    "with bands": "area,age from,age to,relativity\ntown,18,24,1\ntown,25,,1.1\ncity,18,24,1.2\ncity,25,,1.3\n",
    "joined": "term,level,mean\n"
    + "".join(f"area:age,{a} | {b},{value}\n" for (a, b), value in PAIRS.items()),
    "numbered": "factor 1,level 1,factor 2,level 2,relativity\n"
    + "".join(f"area,{a},age,{b},{value}\n" for (a, b), value in PAIRS.items()),
}


@pytest.mark.parametrize("name", INTERACTIONS)
def test_interactions(name):
    tariff = from_text(f"{BASE}{LONG}\n{INTERACTIONS[name]}")
    assert contents(tariff) == (200, TABLES | {"area:age": PAIRS})
    assert tariff.price(pd.DataFrame({"area": ["city"], "age": [20]})).item() == pytest.approx(624, rel=1e-12)


@pytest.mark.parametrize("top", ["area \\ doors,2,4", "area x doors\n,2,4"])
def test_a_grid_of_numbered_levels_with_a_blank(top):
    tariff = from_text(f"{BASE}{LONG}\n{top}\ntown,1,1.1\ncity,1.2,\n")
    assert tariff.tables()["area:doors"].to_dict() == {
        ("town", "2"): 1,
        ("town", "4"): 1.1,
        ("city", "2"): 1.2,
    }
    assert "1 blank cell" in notes(tariff)


@pytest.mark.parametrize(
    ("table", "prices"),
    [
        ("size from,size below,relativity\n,10,1\n10,20,2\n20,,3", [1, 2, 2, 3, 3]),
        ("size above,size to,relativity\n,10,1\n10,20,2\n20,,3", [1, 1, 2, 2, 3]),
        ("size_from,size_to (excl.),relativity\n-5,10,1\n10,20,2\n20,99,3", [1, 2, 2, 3, 3]),
        ("size from,relativity\n0,1\n10,2\n20,3", [1, 2, 2, 3, 3]),
        ("size up to,relativity\n10,1\n20,2\n999,3", [1, 1, 2, 2, 3]),
    ],
)
def test_which_band_holds_an_end(table, prices):
    assert from_text(table, base_rate=1).price(pd.DataFrame({"size": [5, 10, 15, 20, 25]})).tolist() == prices


def test_bands_with_points_for_thousands():
    tariff = from_text("value;relativity\n0-1.000;0,5\n1.001-2.000;1\n>2.000;2\n", base_rate=1)
    assert tariff.price(pd.DataFrame({"value": [500, 1500, 2500]})).tolist() == [0.5, 1, 2]
    assert "'1001-2000'" in notes(tariff)


def test_a_factor_that_is_called_like_a_measure():
    assert list(from_text(f"{BASE}claims,loss ratio,relativity\n0,0.6,1\n1,0.7,1.3\n").tables()) == ["claims"]
    assert list(from_text(f"{BASE}area,weight,relativity\ntown,light,1\ntown,heavy,2\n").tables()) == [
        "area:weight"
    ]


def test_levels_stay_text():
    levels = ["007", "7", "NA", "Total", "nan", "base", "a | b", "a:b", "1.0", "=1"]
    rows = "".join(f"{name},{level},1.5\n" for name in ("base_rate", "make/model") for level in levels)
    tariff = from_text(f"factor,level,relativity\n{rows}", base_rate=3)
    assert contents(tariff) == (3, dict.fromkeys(["base_rate", "make/model"], dict.fromkeys(levels, 1.5)))


@pytest.mark.parametrize("index", [True, False])
def test_the_relativities_of_a_fit(index):
    case = Case("two-part", tuple(name for name in TERMS if name not in ("curve", "smooth", "offset")))
    table = case.fit.relativities()
    tariff = from_text(table.to_csv(index=index), base_rate=case.fit.tariff().base_rate)
    assert np.concatenate(list(tariff.tables().values())).tolist() == table["mean"].tolist()
    np.testing.assert_allclose(tariff.price(case.risks), case.fit.tariff().price(case.risks), rtol=1e-9)
    assert "'trim' to be nested in those of 'brand'" in notes(tariff)
    assert "'years', 'mileage', 'distance', 'year' were read as levels" in notes(tariff)
    assert "'distance_values' to be a second table of 'distance'" in notes(tariff)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (Case("market", ("factor",)), "several companies"),
        (Case("frequency", ("factor",), ("additive",)), "fit.tariff"),
    ],
    ids=["market", "additive"],
)
def test_relativities_that_are_not_one_tariff(case, message):
    with pytest.raises(br.DataError, match=message):
        from_text(case.fit.relativities().to_csv(), base_rate=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG, r"gives no base rate.* base_rate="),
        (f"Base rate 2025\n{LONG}", "gives no base rate"),
        (f"Base rate 2024: 190 and base rate 2025: 200\n{LONG}", "different base rates"),
        (f"{BASE}{AREA}Policy fee,5\n", r"'Policy fee' among the relativities, in current.csv, row 6"),
        (f"{BASE}area,factor,age,load\ntown,1,18-24,2\ncity,1.3,25+,1\n", "could be another table"),
        ("term,level,coefficient\nIntercept,,5.3\narea,city,0.26\n", "holds logarithms"),
        (BASE, "no table of relativities"),
        (f"{BASE}{LONG}base rate,,210", r"different base rates in current.csv, rows 1, 8"),
        (f"Base rate: 1,200\n{LONG}", r"no table in current.csv, row 1: '200'"),
        (f"{BASE}{AREA}\nPolicy fee,25\n", r"no table in current.csv, row 7: '25'"),
        (
            f"{BASE}{LONG}Minimum premium,,50\n",
            r"no level beside 'Minimum premium', '50' in current.csv, row 8",
        ),
        (f"{BASE}{AREA}\nFees\npolicy,25\nbroker,40\n", r"no table in current.csv, rows 8, 9"),
        (f"{BASE}area,discount\ntown,0.1\ncity,0.2\n", "belong to no table"),
        (f"{BASE}area,18-24,25+\n{GRID_BODY}", r"rows 4, 5.* corner such as"),
        (f"{BASE}area \\ age,18-24,25+\ntown,900,400\ncity,1,2\n", "do not look like relativities"),
        (BASE + LONG.replace("1.3", "1,3"), r"row 5: '3'.* quotation marks"),
        (BASE + LONG.replace("1.3", ""), r"no relativity beside 'area', 'city' in current.csv, row 5"),
        (BASE + AREA.replace(",1.3", ""), r"no relativity beside 'city' in current.csv, row 5"),
        (BASE + LONG.replace("town,1", "town,n/a"), r"found 'n/a' in current.csv, row 4"),
        (BASE + LONG.replace("1.3", "#REF!"), r"'#REF!' in current.csv, row 5. A spreadsheet"),
        (BASE + LONG.replace("1.3", "-10%"), "above 0"),
        (BASE + LONG.replace("1.3", "+30%"), "a loading"),
        (BASE + LONG.replace("city", "town"), r"'town' more than once, in current.csv, rows 4, 5"),
        (BASE + LONG.replace("area,city", "area.,city"), r"'area\.' again in current.csv, row 5"),
        (BASE + LONG.replace("area,town", ",town"), "no factor beside"),
        (f"{BASE}area,relativity\ntown,100\ncity,130\n", r"too large.* \(%\)"),
        (f"{BASE}area,current factor,proposed factor\n{GRID_BODY}", "'current factor', 'proposed factor'"),
        (f"{BASE}level,relativity\ntown,1\ncity,1.3\n", "does not name its factor"),
        (f"{BASE}code,area,relativity\nT,town,1\nC,city,1.3\n", "'code' alone, or together with 'area'"),
        (f"{BASE}age from,age to,relativity\n18,25,2\n25,99,1\n", '25 could be in either.* "below"'),
        (f"{BASE}age from,age to,relativity\n18,30,2\n25,99,1\n", "not overlap"),
        ("Base rate;200\narea;relativity\ntown;1,000\ncity;1,250\n", r"\(row 3\) is ambiguous. Set decimal="),
    ],
)
def test_nothing_is_guessed(text, message):
    with pytest.raises(br.DataError, match=message):
        from_text(text)


def test_the_advice_can_be_followed():
    assert from_text(LONG, base_rate=150).base_rate == 150
    assert (
        from_text("area;relativity\ncity;1,250\n", base_rate=1, decimal=",").tables()["area"].item() == 1.25
    )
    skipped = from_text(f"Filing,4711\n{BASE}{LONG}", header_row=4)
    assert contents(skipped) == (200, TABLES) and "'Filing 4711'" in notes(skipped)
    chosen = from_text(f"{BASE}area,current factor,relativity\n{GRID_BODY}")
    assert chosen.tables()["area"].tolist() == [1.1, 1.3] and "'current factor'" in notes(chosen)
    assert list(from_text(f"{BASE}note,area,relativity\nT,town,1\nC,city,1.3\n").tables()) == ["area"]
    joined = from_text(f"{BASE}code:area,relativity\nT | town,1\nC | city,1.3\n")
    assert joined.tables()["code:area"].index.names == ["code", "area"]


def test_faults_in_a_workbook_name_the_sheet():
    two_years = workbook(Old=BASE + LONG, New=BASE + LONG)
    with pytest.raises(br.DataError, match=r"sheet 'Old'\), row 4.*sheet 'New'\), row 4.* sheet="):
        from_book(two_years)
    assert contents(from_book(two_years, sheet="new")) == (200, TABLES)
    with pytest.raises(br.DataError, match=r"\(sheet 'Policies'\), rows 2, 3.* hide it"):
        from_book(workbook(Rates=BASE + LONG, Policies="policy,area,premium\nA,town,210\nB,city,305"))
    with pytest.raises(br.DataError, match=r"\(sheet 'Rates'\), row 1. .*Recalculate"):
        from_book(workbook(Rates=f"Base rate,=100*2\n{LONG}"))


def test_levels_that_price_less_than_they_seem_to_are_noted():
    said = notes(
        from_text("factor,level,relativity\nage,0-25,2\nage,25-99,1\nmake,A,1\nmake,Other,2", base_rate=1)
    )
    assert "levels of 'age' overlap" in said and "'Other' of 'make' matches only that text" in said


RECORDS = [
    {"factor": name, "level": level, "relativity": value}
    for name in TABLES
    for level, value in TABLES[name].items()
]


@pytest.mark.parametrize(
    "document",
    [
        {"base_rate": 200, "tables": TABLES},
        {"base_rate": 200, **TABLES},
        {"name": "Motor", "version": 3, "tariff": {"baseRate": "200", "factors": TABLES}},
        {"base": 200, "area": {"town": "100%", "city": "1.3"}, "age": TABLES["age"]},
        {"base_rate": 200, "relativities": RECORDS},
        [*RECORDS, {"factor": "base rate", "relativity": 200}],
        {
            "base_rate": 200,
            "area": [{"level": "town", "factor": 1}, {"level": "city", "factor": 1.3}],
            "age": TABLES["age"],
        },
    ],
)
def test_plain_json(document):
    assert contents(from_json(document)) == (200, TABLES)


def test_plain_json_with_an_interaction_and_an_offset():
    nested = {"town": {"18-24": 1, "25+": 1.1}, "city": {"18-24": 1.2, "25+": 1.3}}
    for table in (nested, {" | ".join(pair): value for pair, value in PAIRS.items()}):
        tariff = from_json({"base_rate": 10, "area:age": table, "offsets": ["scale"], "author": "AB"})
        assert tariff.price(pd.DataFrame({"area": ["city"], "age": [20], "scale": [2]})).item() == 24
        assert "'author'" in notes(tariff)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (TABLES, "gives no base rate"),
        ({"base_rate": 200, "fee": 25, **TABLES}, r"no table in current.json \(key 'fee'\)"),
        ({"base_rate": 200, "area": [1, 1.3]}, r"key 'area'"),
        (
            {"base_rate": 200, "area": {"town": 1, "city": None}},
            r"'null' in current.json \(table 'area', level 'city'\)",
        ),
        ({"base_rate": 200, "area": {"town": 1, "city": True}}, "'true'"),
        ({"base_rate": 200, "area": {"town": 1, "city": float("nan")}}, "'nan'"),
        ({"base_rate": 200, "area": {"town": 1, "": 2}}, r"\(blank\)"),
        ({"base_rate": 200, "area": {"town": {"young": 1}}}, "area:age"),
        ('{"base_rate": 200, "area": {"town": 1, "town": 2}}', "'town' twice"),
        ('{"base_rate": 200,\n "area": {town: 1}}', "not valid JSON, at line 2"),
        ("// rates\n{}", "not valid JSON, at line 1"),
        ([], "holds no tariff"),
    ],
)
def test_faults_in_plain_json(document, message):
    with pytest.raises(br.DataError, match=message):
        from_json(document)
