import numpy as np
import pandas as pd
import pytest

from bayesrate.files import read_columns, total_rows

CELLS = [("N", "a", 10), ("N", "b", 25), ("S", "a", 40), ("S", "b", 70)]
COVERS = [("N", "Total", 11), ("S", "Total", 90)]


@pytest.mark.parametrize("dtype", ["str", "category", object])
@pytest.mark.parametrize(
    ("rows", "totals"),
    [
        (CELLS, []),
        ([*CELLS, ("Total", None, 145)], [4]),
        ([*CELLS, (" TOTAL: ", "", 999)], [4]),
        ([("Gesamt", None, 145), *CELLS], [0]),
        ([*CELLS, ("Weighted average", "x", 36)], [4]),
        ([*CELLS[:2], ("N Total", None, 35), *CELLS[2:], ("S Total", None, 110)], [2, 5]),
        (
            [
                *CELLS,
                ("N", "Total", 35),
                ("S", "Total", 110),
                ("All", "a", 50),
                ("All", "b", 95),
                ("All", "Total", 145),
            ],
            [4, 5, 6, 7, 8],
        ),
        ([*CELLS, *COVERS], []),
        ([*CELLS, *COVERS, (None, "Total", 5)], []),
        ([*CELLS, *COVERS, (None, "Total", 246)], [6]),
        ([*CELLS, *COVERS, ("Total", "Total", 246)], [6]),
        ([*CELLS, ("N", "Total loss", 3), ("S", "Average", 4)], []),
        ([("N", "Part", 1), ("N", "Total", 1), ("S", "Part", 1), ("S", "Total", 1)], []),
        ([("N", None, 1), ("S", None, 2), ("Total", None, 7)], []),
        ([*CELLS, ("Total", "Total cover", 8)], []),
    ],
)
def test_totals_are_told_from_levels(rows, totals, dtype):
    frame = pd.DataFrame(rows, columns=["area", "cover", "exposure"]).astype({"area": dtype, "cover": dtype})
    assert np.flatnonzero(total_rows(frame, ["area", "cover"])).tolist() == totals


def test_a_cover_called_total_survives_in_small_policy_tables():
    rng = np.random.default_rng(0)
    for _ in range(100):
        columns = {"cover": rng.choice(["Total", "Fire", "Theft"], 30), "claims": rng.poisson(0.3, 30)}
        assert not total_rows(pd.DataFrame({**columns, "exposure": 1.0}), ["cover"]).any()


def test_columns_of_mixed_types():
    frame = pd.DataFrame(
        {"area": [1, 2.5, "Total"], "band": pd.cut([1, 2, 3], 2), "year": 2025, "n": [1, 2, 3]}
    )
    assert total_rows(frame, ["area"]).tolist() == [False, False, True]
    assert not total_rows(frame, ["band", "year"]).any()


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
    path = save("area,use,x\nN,a,100\nN,b,250\nS,a,400\nS,b,700\nTotal,a,500\nTotal,b,950\n")
    assert read_columns(path, labels=["area"], numbers=["x"])["x"].sum() == 1450


def test_a_kept_total_is_noted(save):
    frame = read_columns(save("cover,x\nFire,2\nTheft,3\nTotal,9\n"), labels=["cover"], numbers=["x"])
    assert len(frame) == 3
    assert "Kept 'Total'" in frame.attrs["notes"][0]
