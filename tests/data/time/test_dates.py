import datetime

import numpy as np
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.data.time import spans


def first_days(values, **options):
    """The day that `earn` reads from each value, as that of the only day that it earns."""
    policies = pd.DataFrame({"day": values})
    earned = br.earn(policies, start="day", end="day", period="month", end_day_counts=True, **options)
    assert len(earned) == len(policies)
    return earned["period"].tolist()


@pytest.mark.parametrize(
    "written",
    [
        *["2024-03-05", "2024/3/5", "2024-03-05 14:30:00", "2024-03-05T23:59:59+02:00", "20240305", 20240305],
        *[
            "5.3.2024",
            "05.03.24",
            "5 March 2024",
            "5th of March 2024",
            "05-Mar-24",
            "05MAR2024",
            "March 5, 2024",
        ],
        *["5. März 2024", "5 mars 2024", "5 de marzo de 2024", " 2024-03-05 ", "05MAR2024:00:00:00"],
        datetime.date(2024, 3, 5),
        pd.Timestamp("2024-03-05 23:30", tz="America/New_York"),
        np.datetime64("2024-03-05"),
    ],
    ids=str,
)
def test_a_date_is_read_as_people_write_it(written):
    policies = pd.DataFrame({"from": [written], "to": ["2024-03-31"]})
    earned = br.earn(policies, start="from", end="to", end_day_counts=True)
    assert earned["exposure"].item() == pytest.approx(27 / 366)


def test_other_dates_of_the_table_settle_the_day_and_month():
    assert first_days(["01/02/2024", "13/02/2024"]) == ["2024-02", "2024-02"]
    assert first_days(["01/02/2024", "02/13/2024"]) == ["2024-01", "2024-02"]
    assert first_days(["01/01/2024", "02/02/2024"]) == ["2024-01", "2024-02"]


def test_a_day_and_month_in_doubt_are_asked_about():
    with pytest.raises(
        br.DataError, match=r"either way round \(column 'day', row 1\): '01/02/2024'. Pass day_first"
    ):
        first_days(["01/01/2024", "01/02/2024"])
    assert first_days(["01/02/2024"], day_first=True) == ["2024-02"]
    assert first_days(["01/02/2024"], day_first=False) == ["2024-01"]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (["13/02/2024", "02/13/2024"], {}, "Some dates have the day first"),
        (["13/02/2024"], {"day_first": False}, "not a date"),
        (["2024-01-01", "2023-02-29"], {}, r"not a date \(column 'day', row 1\): '2023-02-29'"),
        ([45_356], {}, "day numbers of Excel"),
        (["2024-01-01", " "], {}, r"no start date \(column 'day', row 1\)"),
    ],
)
def test_what_is_no_date_is_refused(values, options, message):
    with pytest.raises(br.DataError, match=message):
        first_days(values, **options)


@pytest.mark.parametrize(
    ("labels", "months", "first", "following"),
    [
        (["2022", "2023"], 12, (2022, 1), "2024"),
        (["AY2022", "AY2023"], 12, (2022, 1), "AY2024"),
        (["FY22", "FY23"], 12, (2022, 1), "FY24"),
        (["2010/11", "2011/12", "2012/13"], 12, (2010, 7), "2013/14"),
        (["2022-04-01", "2023-04-01"], 12, (2022, 4), "2024-04-01"),
        (["2022-12-31", "2023-12-31"], 12, (2022, 1), "2024-12-31"),
        (["1", "2", "3"], 12, (1, 1), "4"),
        (["2023H1", "2023H2"], 6, (2023, 1), "2024H1"),
        (["Q1 2023", "Q4 2023"], 3, (2023, 1), "Q1 2024"),
        (["2023Q2", "2023Q3"], 3, (2023, 4), "2023Q4"),
        (["20231", "20234"], 3, (2023, 1), "20241"),
        (["01/01/2023", "01/10/2023"], 3, (2023, 1), "01/01/2024"),
        (["2010-11", "2010-12"], 1, (2010, 11), "2011-01"),
        (["202301", "202312"], 1, (2023, 1), "202401"),
        (["Jan-23", "Dec-23"], 1, (2023, 1), "Jan-24"),
    ],
)
def test_periods_are_read_and_the_next_is_written_alike(labels, months, first, following):
    assert spans.length_of(labels) == months
    year, month = first
    assert spans.start_of(labels[0], months) == 12 * year + month - 1
    assert spans.label_like(spans.start_of(labels[-1], months) + months, months, labels) == following


@pytest.mark.parametrize("labels", [["2023", "2023Q1"], ["2023-03-15"], ["spring"], ["2023H3"]])
def test_other_labels_are_no_periods(labels):
    assert spans.length_of(labels) is None
