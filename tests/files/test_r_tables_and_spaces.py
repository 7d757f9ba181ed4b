"""Text as R writes it, and text that is laid out with spaces."""

import random

import pytest

import bayesrate as br
from bayesrate.errors import DataError
from bayesrate.files import File, read_columns

# What R 4.5 writes for write.table(cells).
WRITE_TABLE = """\
"zone" "exposure" "claims"
"1" "North_East" 900.5 80
"2" "5\\"_rim" 1e+05 0
"7" "c" 20 3
"""
ZONES = ["North East", '5" rim', "c"]
FIGURES = {"exposure": [900.5, 1e5, 20], "claims": [80, 0, 3]}
SIGNS = [" ", "\t", ",", ";", "|"]


def read(source):
    return read_columns(source, labels=["zone"], numbers=["exposure", "claims"])


def written(separator):
    return WRITE_TABLE.replace(" ", separator).replace("_", " ")


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize("separator", SIGNS)
def test_write_table_under_any_separator(save, separator, is_given):
    frame = read(File(save(written(separator)), separator=separator if is_given else None))
    assert frame.to_dict("list") == {"zone": ZONES, **FIGURES}
    assert frame.index.tolist() == [2, 3, 4]
    assert "row names" in frame.attrs["notes"][0]


@pytest.mark.parametrize(
    "text",
    [
        '"",' + written(",").replace('\\"', '""'),  # write.csv
        written(";").replace(".", ","),
        written("\t").replace('\\"', "'").replace('"', "").replace("'", '"'),  # quote=FALSE
        written(" ").replace('"1" ', "").replace('"2" ', "").replace('"7" ', ""),  # row.names=FALSE
        written(" ").replace('"1"', '"Mazda RX4"').replace("\n", "\r\n"),
    ],
)
def test_the_options_of_write_table(save, text):
    assert read(save(text)).to_dict("list") == {"zone": ZONES, **FIGURES}


def test_two_spaces_from_r_hold_a_blank(save):
    frame = read(save('"zone" "exposure" "claims"\n"1" "a"  80\n"2"  700 75\n'))
    assert frame.isna().to_numpy().tolist() == [[False, True, False], [True, False, False]]


def test_a_backslash_may_end_a_field(save):
    frame = read(save('zone,exposure,claims\n"C:\\",1,2\n"a\\""b",3,4\n'))
    assert frame["zone"].tolist() == ["C:\\", 'a\\"b']


@pytest.mark.parametrize(
    "text",
    [
        "zone,exposure,claims\n1,900,5,80\n2,700,5,75\n",
        '"zone","exposure","claims"\n"a",900,5,80\n"b",700,5,75\n',
        "zone,exposure,claims\nBern, BE,900,80\nSion, VS,700,75\n",
        "zone;exposure;claims\na;900;80;1\nb;700;75;2\n",
    ],
)
def test_a_field_too_many_is_not_taken_for_row_names(save, text):
    with pytest.raises(DataError, match=r"more fields on lines 2, 3.*row names"):
        read(save(text))


def test_the_advice_on_row_names_can_be_followed(save):
    text = "zone,exposure,claims\n1,a,900,80\n2,b,700,75\n"
    with pytest.raises(DataError, match="put a name for it at the start of the header"):
        read(save(text))
    assert read(save("row," + text))["zone"].tolist() == ["a", "b"]


LEFT_AND_RIGHT = """\
zone        exposure  claims
North East     900.5      80
5" rim        100000       0
c                 20       3
"""
PRINTED_BY_R = """\
        zone exposure claims
1 North East    900.5     80
2     5" rim 100000.0      0
3          c     20.0      3
"""


@pytest.mark.parametrize("separator", [None, "space"])
@pytest.mark.parametrize(
    "text",
    [
        LEFT_AND_RIGHT,
        PRINTED_BY_R,
        "Exposure and claims by zone\n\n" + LEFT_AND_RIGHT + "\nSource: our own records\n",
        LEFT_AND_RIGHT.replace("claims\n", "claims\n----------  --------  ------\n")
        + "\n(3 rows affected)\n",
        LEFT_AND_RIGHT.replace("100000", "100,000").replace(" 100,", "100,"),
        LEFT_AND_RIGHT + "Total       100920.5      83\n",
        'zone  exposure  claims\nNorth East  900.5  80\n5" rim  100000  0\nc  20  3\n',
        ' zone exposure   claims\n"North East"  900.5 80\n  "5\\" rim" 100000 0\nc 20  3 \n',
    ],
)
def test_text_laid_out_with_spaces(save, text, separator):
    assert read(File(save(text), separator=separator)).to_dict("list") == {"zone": ZONES, **FIGURES}


def test_words_and_blanks_stay_in_their_columns(save):
    """Each row has as many words as the header, but not one a column."""
    text = "zone    exposure  claim count\nZone 1     900.5           80\nZone 2     700.5           75\n"
    frame = read_columns(save(text), labels=["zone"], numbers=["exposure"])
    assert frame.to_dict("list") == {"zone": ["Zone 1", "Zone 2"], "exposure": [900.5, 700.5]}
    frame = read(save("zone    exposure  claims\nZone 1                80\nb          700.5      75\n"))
    assert frame.fillna(-1).to_dict("list") == {
        "zone": ["Zone 1", "b"],
        "exposure": [-1, 700.5],
        "claims": [80, 75],
    }


def test_a_name_of_two_words_does_not_hide_row_names(save):
    text = "  zone claim count exposure\n1    2         209        8\n2    3         311        2\n"
    frame = read_columns(save(text), labels=["zone"], numbers=["claim_count"])
    assert frame.to_dict("list") == {"zone": ["2", "3"], "claim_count": [209, 311]}


def test_a_first_word_that_may_be_a_row_name_is_refused(save):
    text = "   zone exposure claims\n5 years      900     80\n9 years      700     75\n"
    with pytest.raises(DataError, match="Put two spaces or more between the columns"):
        read(save(text))
    text = "zone     exposure  claims\n5 years       900      80\n9 years       700      75\n"
    assert read(save(text))["zone"].tolist() == ["5 years", "9 years"]


LEVELS = [["a", "north"], ["Zone 1", "Zone 12"], ["North East", "b", "New York City"], ["18 - 25", "26 - 60"]]


@pytest.mark.parametrize("gap", [" ", "  "])
def test_an_aligned_table_is_never_misread(save, gap):
    """With one space between its columns, it may be refused."""
    rng = random.Random(0)
    for _ in range(60):
        columns = {name: rng.choices(rng.choice(LEVELS), k=3) for name in ("zone", "driver class")}
        columns |= {name: [*rng.choices(["", "7", "1234567"], k=2), "1"] for name in ("n", "claim count")}
        pad_text, pad_number = rng.choice([(str.ljust,) * 2, (str.rjust,) * 2, (str.ljust, str.rjust)])
        padded = []
        for name in rng.sample(list(columns), len(columns)):
            pad = pad_number if name in ("n", "claim count") else pad_text
            cells = [name, *columns[name]]
            padded.append([pad(cell, max(map(len, cells))) for cell in cells])
        path = save("".join(gap.join(row) + "\n" for row in zip(*padded, strict=True)))
        try:
            frame = read_columns(path, labels=["zone", "n"])
        except DataError:
            assert gap == " "
        else:
            assert frame.fillna("").to_dict("list") == {"zone": columns["zone"], "n": columns["n"]}


def test_words_that_line_up_with_nothing_are_refused(save):
    with pytest.raises(DataError, match="more fields on line 2"):
        read(save("zone exposure claims\nNorth East 900 80\nb 700 75\nc 20 3\n"))


def test_one_column_of_words_is_not_split(save):
    assert read_columns(save("sales zone\nNorth East\n"), labels=["sales_zone"]).iloc[0, 0] == "North East"


@pytest.mark.parametrize("separator", SIGNS)
def test_a_matrix_from_r_is_a_two_way_table(save, separator):
    path = save('"young" "old"\n"city" 410.5 220\n"town" 300 150\n'.replace(" ", separator))
    cells = br.read_two_way(path, rows="area", columns="age", values="rate")
    assert cells.to_numpy().tolist()[:2] == [["city", "young", 410.5], ["city", "old", 220]]


TARIFF = '"factor" "level" "relativity"\n"1" "area" "town" 1\n"2" "area" "city" 1.4\n'


@pytest.mark.parametrize(
    "text",
    [
        TARIFF,
        TARIFF.replace(" ", "\t"),
        '"",' + TARIFF.replace(" ", ","),
        "factor  level  relativity\narea    town          1.0\narea    city          1.4\n",
    ],
)
def test_a_tariff(save, text):
    tariff = br.read_tariff(save(text), base_rate=200)
    assert {name: table.to_dict() for name, table in tariff.tables().items()} == {
        "area": {"town": 1, "city": 1.4}
    }


QUOTES = '"age" "profile" "North Star" "South"\n"1" 19 1 910 NA\n"2" 35 2 480 455\n'


@pytest.mark.parametrize(
    "text", [QUOTES, '"","age","profile","North Star","South"\n"1",19,1,910,NA\n"2",35,2,480,455\n']
)
def test_row_names_are_no_factor_of_quotes(save, text):
    quotes = br.read_quotes(save(text))
    assert list(quotes) == ["profile", "age", "company", "premium"]
    assert quotes["premium"].fillna(0).tolist() == [910, 0, 480, 455]
