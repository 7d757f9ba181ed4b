import numpy as np
import pandas as pd
import pytest

from bayesrate.files import read_columns
from bayesrate.files.totals import Figures, Rows

CELLS = [("N", "a", 10.5, 2), ("N", "b", 25.25, 5), ("S", "a", 40, 9), ("S", "b", 70.5, 11)]
NORTH, SOUTH, WHOLE = (35.75, 7), (110.5, 20), (146.25, 27)
COVERS = [("N", "Total", 11, 1), ("S", "Total", 90, 14)]

# The rows; those that are totals; those that are kept in doubt.
CASES = {
    "none": (CELLS, [], []),
    "at the foot": ([*CELLS, ("Total", None, *WHOLE)], [4], []),
    "at the head": ([("Gesamt", None, *WHOLE), *CELLS], [0], []),
    "at both ends": ([("Total", None, *WHOLE), *CELLS, ("Total", None, *WHOLE)], [0, 5], []),
    "with no word": ([*CELLS, (None, None, *WHOLE)], [4], []),
    "with no word, among blanks": ([*CELLS, (None, None, 3, 1), (None, None, 149.25, 28)], [5], []),
    "rounded": ([*CELLS, (" TOTAL: ", "", 146.2, 27)], [4], []),
    "with a blank figure": ([*CELLS, ("Total", None, 146.25, None)], [4], []),
    "with no figures": ([*CELLS, ("Total", None, None, None)], [4], []),
    "an average": ([*CELLS, ("Average", None, 36.56, 6.75)], [4], []),
    "a total and an average": ([*CELLS, ("Total", None, *WHOLE), ("Average", None, 36.6, 6.8)], [4, 5], []),
    "below their groups": (
        [
            *CELLS[:2],
            ("N Total", None, *NORTH),
            *CELLS[2:],
            ("S Total", None, *SOUTH),
            ("Grand Total", None, *WHOLE),
        ],
        [2, 5, 6],
        [],
    ),
    "above their groups": (
        [("N", "Total", *NORTH), *CELLS[:2], ("S", "Total", *SOUTH), *CELLS[2:]],
        [0, 3],
        [],
    ),
    "subtotals with no word": (
        [*CELLS[:2], ("N", None, *NORTH), *CELLS[2:], ("S", None, *SOUTH)],
        [2, 5],
        [],
    ),
    "subtotals with no mark": (
        [
            ("N", "a", 10.5, 2),
            ("N", "a", 25.25, 5),
            ("N", "a", *NORTH),
            ("S", "a", 40, 9),
            ("S", "a", 70.5, 11),
            ("S", "a", *SOUTH),
        ],
        [2, 5],
        [],
    ),
    "for one group only": ([*CELLS[:2], ("Subtotal", None, *NORTH), *CELLS[2:]], [2], []),
    "nested under one word": (
        [*CELLS[:2], ("Total", None, *NORTH), *CELLS[2:], ("Total", None, *SOUTH), ("Total", None, *WHOLE)],
        [2, 5, 6],
        [],
    ),
    "running": ([*CELLS[:2], ("Total", None, *NORTH), *CELLS[2:], ("Total", None, *WHOLE)], [2, 5], []),
    "both margins": (
        [
            *CELLS,
            ("N", "Total", *NORTH),
            ("S", "Total", *SOUTH),
            ("All", "a", 50.5, 11),
            ("All", "b", 95.75, 16),
            ("All", "Total", *WHOLE),
        ],
        [4, 5, 6, 7, 8],
        [],
    ),
    "a cover called Total": ([*CELLS, *COVERS], [], []),
    "and a small row with a blank": ([*CELLS, *COVERS, (None, "Total", 5, 0)], [], []),
    "and a total under the cover": ([*CELLS, *COVERS, (None, "Total", 247.25, 42)], [6], []),
    "and a total in both": ([*CELLS, *COVERS, ("Total", "Total", 247.25, 42)], [6], []),
    "phrases": ([*CELLS, ("N", "Total loss", 3, 1), ("S", "Average", 4, 0)], [], []),
    "a level called Grand total": (
        [*CELLS, ("Grand total", "a", 12, 3), ("Grand total", "b", 30, 4)],
        [],
        [],
    ),
    "equal halves": ([(area, cover, 1, 1) for area in "NS" for cover in ("Part", "Total")], [], []),
    "a level midway": ([("Good", "a", 100, 10), ("Average", "a", 200, 20), ("Poor", "a", 300, 30)], [], []),
    "a level that is the sum": ([*CELLS, ("W", "a", *WHOLE)], [], [4]),
    "one figure by coincidence": ([*CELLS, ("Total", "a", 146.25, 8)], [], [4]),
    "out of date": ([*CELLS, ("Total", None, 999, 80)], [], [4]),
    "out of date, with no word": ([*CELLS, (None, None, 143.5, 26)], [], [4]),
    "one subtotal mistyped": (
        [*CELLS, ("N", "Total", *NORTH), ("S", "Total", 101.5, 20)],
        [],
        [4, 5],
    ),
}


def judged(frame, labels, judge):
    found = judge.totals(Rows(frame, labels))
    return np.flatnonzero(found.is_total).tolist(), np.flatnonzero(found.is_doubtful).tolist()


@pytest.mark.parametrize("name", CASES)
def test_totals_are_told_from_levels(name):
    rows, totals, doubtful = CASES[name]
    frame = pd.DataFrame(rows, columns=["area", "cover", "exposure", "claims"])
    for kind in ("str", "category", object):
        typed = frame.astype({"area": kind, "cover": kind})
        assert judged(typed, ["area", "cover"], Figures(["exposure", "claims"])) == (totals, doubtful)


@pytest.mark.parametrize(
    ("rate", "is_total"), [(70, True), (65, True), (130, True), (None, True), (55, False)]
)
def test_a_rate_must_be_an_average_or_the_sum(rate, is_total):
    frame = pd.DataFrame(
        {"cover": ["Fire", "Theft", "Total"], "years": [100, 200, 300], "rate": [50, 80, rate]}
    )
    totals, _ = judged(frame, ["cover"], Figures(["years"], rates=["rate"]))
    assert totals == ([2] if is_total else [])


@pytest.mark.parametrize("age", [None, 40, 120])
def test_a_rating_number_may_be_anything_in_a_total(age):
    frame = pd.DataFrame({"zone": ["a", "b", "c", "Total"], "age": [30, 40, 50, age], "years": [5, 6, 9, 20]})
    assert judged(frame, ["zone"], Figures(["years"])) == ([3], [])


def test_a_rating_number_that_adds_up_is_no_evidence():
    frame = pd.DataFrame({"cover": ["Part", "Part", "Total"], "value": [5000, 10_000, 15_000], "years": 1.0})
    assert judged(frame, ["cover"], Figures(["years"])) == ([], [])


def test_a_total_takes_no_real_blank_row_with_it():
    frame = pd.DataFrame(
        {"zone": [*"ab" * 3000, None, None], "years": 1.0, "claims": np.arange(6002) % 9 // 8}
    )
    frame.loc[6001, ["years", "claims"]] = frame[["years", "claims"]][:6001].sum()
    assert judged(frame, ["zone"], Figures(["years", "claims"])) == ([6001], [])


def test_rounding_that_builds_up_over_many_rows():
    years = np.full(3002, 1 / 12)
    frame = pd.DataFrame({"zone": [*"ab" * 1501, "Total"], "years": np.append(years, years.sum()).round(2)})
    assert judged(frame, ["zone"], Figures(["years"])) == ([3002], [])


@pytest.mark.parametrize("rows", [12, 30, 600])
def test_a_cover_called_total_survives_in_any_book(rows):
    """With half of the policies, or as a fifth of the claims and about half of their cost."""
    rng = np.random.default_rng(0)
    for _ in range(60):
        cover = rng.permutation(["Total", "Part"] * (rows // 2) + ["Part"])
        policies = pd.DataFrame({"cover": cover, "years": 1.0, "claims": rng.poisson(0.3, len(cover))})
        assert judged(policies, ["cover"], Figures(["years", "claims"])) == ([], [])
        is_total_loss = np.arange(rows) % 5 == 0
        paid = (rng.gamma(4, 500, rows) * np.where(is_total_loss, 4, 1)).round()
        claims = pd.DataFrame({"loss": np.where(is_total_loss, "Total", "Part"), "paid": paid})
        assert judged(claims, ["loss"], Figures(["paid"]))[0] == []


def test_columns_of_mixed_types():
    frame = pd.DataFrame(
        {"area": [1, 2.5, "Total"], "band": pd.cut([1, 2, 3], 2), "year": 2025, "n": [1, 2, 3]}
    )
    assert judged(frame[["area", "n"]], ["area"], Figures(["n"])) == ([2], [])
    assert judged(frame[["band", "year", "n"]], ["band", "year"], Figures(["n"])) == ([], [])


@pytest.mark.parametrize(
    ("text", "labels", "numbers"),
    [
        ("id,area,x\n1,N,2\n2,S,3\nTotal,,5\n", ["area"], ["x"]),
        ("age,area,x\n30,N,2\n40,S,3\nTotal,,5\n", ["area"], ["age", "x"]),
        ("id,x,y\n1,2,1\n2,3,1\nTotal,5,-\n", [], ["x", "y"]),
    ],
)
def test_the_word_may_stand_in_any_column_of_a_file(save, text, labels, numbers):
    assert read_columns(save(text), labels=labels, numbers=numbers)["x"].tolist() == [2, 3]


def test_totals_by_a_column_that_is_not_read(save):
    path = save("area,use,x\nN,a,101\nN,b,250\nS,a,400\nS,b,700\nTotal,a,501\nTotal,b,950\n")
    assert read_columns(path, labels=["area"], numbers=["x"])["x"].sum() == 1451


def test_a_kept_total_is_noted(save):
    frame = read_columns(save("cover,x\nFire,2\nTheft,3\nTotal,9\n"), labels=["cover"], numbers=["x"])
    assert len(frame) == 3
    assert "Kept 'Total'" in frame.attrs["notes"][0]
