import pandas as pd
import pytest

from bayesrate import datasets
from bayesrate.errors import BayesrateWarning, DataError, SpecError
from bayesrate.files import File, read_two_way

pytestmark = pytest.mark.filterwarnings("error")
CELLS = [["01", "a", 1], ["01", "b", 2], ["02", "a", 3], ["02", "b", 5]]


def read(source, values="x"):
    return read_two_way(source, rows="area", columns="use", values=values)


def test_sant_layout_gives_the_bundled_cells(save):
    cells = datasets.load("massachusetts_compulsory").astype({"territory": str, "driver_class": str})
    side, top = (list(cells[name].unique()) for name in ("territory", "driver_class"))
    rate, weight = (cells[name].to_numpy(float).reshape(15, 7) for name in ("pure_premium", "exposure"))
    cost = rate * weight
    rates = [
        ["Observed claims by territory and driver class"],
        [None, None, None, "Driver Class"],
        [None, *[f"({i})" for i in range(1, 8)], "Territorial Weighted Average"],
        ["Territory", *top],
        *[[int(t), *row, mean] for t, row, mean in zip(side, rate, cost.sum(1) / weight.sum(1), strict=True)],
        ["Driver Class Weighted Average", *(cost.sum(0) / weight.sum(0)), 49.24],
        ["Note: entries are claims divided by exposures."],
    ]
    weights = pd.DataFrame(weight, side, top).iloc[::-1]
    weights["Territorial Total"] = weights.sum(axis=1)
    weights.loc["Driver Class Total"] = weights.sum()
    sources = {
        "exposure": save(weights.to_csv(float_format="{:,.0f}".format)),
        "pure_premium": File(save({"Rates": rates, "Other": rates}), sheet="Rates"),
    }
    found = read_two_way(sources, rows="territory", columns="driver_class")
    keys = ["territory", "driver_class"]
    assert found.set_index(keys).to_dict() == cells.set_index(keys).to_dict()
    assert sum("margin" in note for note in found.attrs["notes"]) == 4


@pytest.mark.parametrize(
    "text",
    [
        "area,a,b\n01,1,2\n02,3,5\n",
        "Title\n\n;a;b\n01;1,0;2\n02;3;5\n",
        ",area \\ use,a,b\n,01,1,2\n,02,3,5\n",
        "Area,Use,,Total\n,a,b,\n01,1,2,3\n02,3,5,8\nTotal,4,7,11\n",
        "Sum of x,Column Labels,,\nRow Labels,a,b,Grand Total\n01,1,2,3\n02,3,5,8\nGrand Total,4,7,11\n",
        "area,a,b,All\n01,1,2,1.5\n02,3,5,4\nAll,2,3,2.7\n",
        "area,a,b\n01,1,2\n02,3,5\nAverage,2,3\n",
        "area,a,b\n01,1,2\n02,3,5\n,4,7\n",
        "area,a,b,\n01,1,2,3\n02,3,5,8\n,4,7,11\n",
    ],
)
def test_layouts(save, text):
    assert read(save(text)).to_numpy().tolist() == CELLS


def test_a_level_called_total_stays(save):
    with pytest.warns(BayesrateWarning, match="Kept 'Total'"):
        cells = read(save("area,Fire,Theft,Total\n1,10,20,90\n2,15,25,70\n"))
    assert cells["use"].unique().tolist() == ["Fire", "Theft", "Total"]


def test_a_name_alone_makes_no_margin(save):
    with pytest.warns(BayesrateWarning, match="Kept 'Grand total'"):
        assert len(read(save("area,a,b\n1,10,20\n2,15,25\nGrand total,3,4\n"))) == 6
    sources = {
        "rate": save("area,a,b\nGood,100,200\nPoor,300,500\nAverage,180,310\n", "rates.csv"),
        "years": save("area,a,b,Total\nGood,10,20,30\nPoor,50,60,110\nAverage,15,25,40\n", "years.csv"),
    }
    with pytest.warns(BayesrateWarning, match="Kept 'Average'"):
        assert read(sources, None)["area"].unique().tolist() == ["Good", "Poor", "Average"]


def test_a_cell_that_does_not_add_up_is_pointed_out(save):
    with pytest.warns(BayesrateWarning, match="cells of '2' do not add up") as caught:
        assert len(read(save("area,a,b,Total\n1,1,2,3\n2,27,5,22\n3,4,4,8\n"))) == 6
    assert caught[0].filename == __file__


def test_a_cell_is_left_out_only_if_blank_in_every_table(save):
    sources = {"x": save(",a,b\n1,1,\n2,,4\n", "x.csv"), "y": save(",a,b\n1,5,\n2,0,6\n", "y.csv")}
    assert read(sources, None).fillna(-1)[["x", "y"]].to_numpy().tolist() == [[1, 5], [-1, 0], [4, 6]]


def test_tables_must_have_the_same_levels(save):
    sources = {"x": save(",a,22&42\n1,1,2\n", "x.csv"), "y": save(",a,22&41\n1,1,2\n", "y.csv")}
    with pytest.raises(DataError, match=r"'22&42' only in .*x.csv; '22&41' only in"):
        read(sources, None)
    with pytest.raises(SpecError, match="no values="):
        read(sources, "x")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("area,a,a\n1,1,2\n", "repeats 'a'"),
        ("area,a,b\n1,1,2\n2,1,2\n,3,4\n", "no level of 'area' on line 4"),
        ("area,a,b,\n1,1,2,7\n", "Column 4 .* no level"),
        ("area,a,b\n1,1,x\n", "'b'.*'x' on line 2"),
        ("area,use,x\n1,1,2\n2,1,3\n3,1,4\n", "already one row a cell"),
    ],
)
def test_faulty_tables(save, text, message):
    with pytest.raises(DataError, match=message):
        read(save(text))


def test_a_last_level_called_average_is_not_dropped_for_its_name(save):
    with pytest.warns(BayesrateWarning, match="Kept 'Average'"):
        cells = read(save("area,a,b\nGood,100,200\nPoor,300,500\nAverage,180,310\n"))
    assert cells["area"].unique().tolist() == ["Good", "Poor", "Average"]
