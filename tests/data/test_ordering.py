"""The order of bands, as programs and people write them. Each list is in its true order, with | between levels."""

import random
from itertools import pairwise, product

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesrate as br
from bayesrate.data.ordering import evident_order, natural_order

PROVEN = """
(0,500]|(500,1e+03]|(1e+03,5e+03]|(5e+03,Inf]
(-Inf,-1e+03]|(-1e+03,-2.5]|(-2.5,0]|(0, Inf]
[0,1e+05)|[1e+05,2.5e+05)|[2.5e+05,1e+06]
0|[  1,  25)|[ 25, 100)|[100,1200]
(-0.001, 9.5]|(9.5, 20.0]|(20.0, inf]
(-inf, -10.0]|(-10.0, -2.5]|(-2.5, 3.0]|(3.0, inf]
]0;2,5]|]2,5;10]|]10;+∞[
(0, 1,000]|(1,000, 5,000]|(5,000, 20,000]
[0-5)|[5-10)|[10-20)
<=25|(25, 40]|>40
<5|5-9|10-14|15+
≤ 9|10 – 24|25 – 100|≥ 101
0|<5|5-10|>10
<7500|7500|12000
under 25|25 to 64|65 and over
17 or younger|18 through 64|65 plus
Less than 5|5 to under 10|10 or more
up to 5|up to 10|up to 100|over 100
0-5|>5-10|>10 & <=20|>20
between 2 and 9|between 10 and 20|more than 20
-17|18-24|25-100|101-
0_9|10_99|100_999
1..9|10..99|100..999
Age <21|Age 21-99|Age 100+
age_5_9|age_10_14|age_15_19
bis 9|10 bis 24|25 und älter
unter 9 Jahre|9-24 Jahre|über 24 Jahre
moins de 9 ans|de 9 à 24 ans|25 ans et plus
hasta 9|10 a 24|más de 24
100k-250k|250k-500k|500k-1m|1m-2m
0-500|500-1k|1-5k|5-20K|20k+
£250|£500|£1k|£2.5k
$500k - $999k|$1M - $4.9M|$5M+
500 thousand|1 million|20 million|1 billion
50 Tsd.|500 Tsd.|1 Mio.|2,5 Mio.
5 lakh|50 lakh|1 crore
$500|$1,000|$20,000
$0-$999|$1,000-$4,999|$5,000+
500|1.000|2.500|10.000
0 - 999 €|1.000 - 9.999 €|10.000 - 99.999 €
0-999|1 000-9 999|10 000 +
CHF 500|CHF 1'000|CHF 10’000
Rs. 50,000|Rs. 1,00,000|Rs. 10,00,000
0,5|1,25|1,5|10
0,0-1,4|1,4-1,95|2,0-10,0
.25|.5|1|10
1e-05|0.001|0.5|2
-10|-3|-0.5|0|+2|10
<-10|-10 to -5|-5 - -1|-1-5|5+
-20%|-5%|0%|5%|10%
0-5%|5-10%|10%+
6 months|1 year|18 months|2 years
0-6 months|6-12 months|1-2 years|2+ years
7 days|2 weeks|1 month|1 yr
3M|6M|1Y|10Y
6-month|1-year|2-year
6 months - 1 year|1 year - 18 months|18 months or more
6 Monate|1 Jahr|2 Jahre
<1|1-2|3-9|10 or more years
0 claims|1 claim|2|3+ claims
0 euro|1-200 euros|201-1000 euros|>1000 euros
<=7.6 Keur|7.6-38 Keur|38-76 Keur|76-137 Keur|137-380 Keur
up to 5,000 km|5,001 km - 10,000 km|over 10,000 km
<5k miles|5k-10k miles|10k+ miles
<1000cc|1000-1499cc|1500cc+
1st|2nd|3rd|10th
B1|B2|B10
Zone-1|Zone-2|Zone-10
STATE 01|STATE 02|STATE 10
A|B|C|E
D|E|F
Group A|Group B|Group C
I|II|IV|V|IX
1. low|2. medium|3. high
a) new|b) 1-5|c) older
01_small|02_large|03_huge
Band 1 (young)|Band 2 (adult)|Band 3 (senior)
Q3 2023|Q4 2023|Q1 2024|Q2 2024
2023Q4|2024Q1|2024Q2
4Q23|1Q24|2Q24
Q4'23|Q1'24
FY23 Q4|FY24 Q1
H2 2023|H1 2024
T4-2023|T1-2024
Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec
März|April|Mai
November 2023|December 2023|January 2024
Nov-23|Dec-23|Jan-24
2023-9|2023-10|2024-1
11/2023|12/2023|1/2024
122023|012024|022024
1999/00|2000/01|2001/02
2023-12-31|2024-01-15|2024-02-01 09:30:00
31.12.2023|15.01.2024|01.02.2024
12/31/2023|1/15/2024|2/1/2024
01/12/2023|01/01/2024|01/02/2024
31 Dec 2023|1 Feb 2024|15 Apr 2024
Dec 31, 2023|Feb 1, 2024
Pre-1920|1920-1979|Post-1980
before 1950|1950-1999|2000 or later
LOW-9|10-39|40-HIGH
-10% to -5%|-5% to 0%|0% to +5%|+5% to +10%
1-Dec-23|1-Jan-24|1-Feb-24
01DEC2023|01JAN2024
31122023|01012024
2023-W52|2024-W01
<1990|1990-1999|2000-2009|2010+
"""
IN_DOUBT = """
low|mid|high
S|M|L
M|L
L|M|H
a|A|b
M|0|1
New|1-5|6+
0|01-May|06-Oct|Nov-20|21-30
01-May|06-Oct
Jan-05|Jun-10|Nov-20
0|45413|45571|15-19|20-24
0|2024-05-01|2024-10-06|15-19
2024-05-01|2024-10-06|2020-11-01
01/02/2024|02/01/2024
Nov|Dec|Jan|Feb
98|99|00|01
Q4 99|Q1 00
1.2|1.9|1.10
750|1.197|1.598
1-10|5-15|20+
<25|20|30
6 months|1|2
6m|1|2
500 kg|1 t|2 t
500|1 tonne|2 tonnes
10-20k|20-50|50k+
500M|1MM
$500|£450|€600
-500|-1000|-2000|>2000
-6 months|-1 year|-2 years
M2|M1|0|B1
C1|C1A|C2|F1
10&12|15|20&40|22&42
06-22|22-06
1 year|12 months|2 years
(500)|(100)|50
10-|5-|0|5
95-99|00-04|05-09
T-2|T-1|T-0
2 years ago|1 year ago
100 m|500 m|1 k
TPL|TPL+|TPL++
AAA|AA|A|BBB
"""


def lists(table):
    return pytest.mark.parametrize(
        "levels", [line.split("|") for line in table.strip().splitlines()], ids="|".join
    )


@lists(PROVEN)
def test_the_true_order_is_found(levels):
    shuffled = random.Random(1).sample(levels, len(levels))
    assert evident_order(shuffled) == evident_order(levels[::-1]) == natural_order(shuffled) == levels


@lists(IN_DOUBT)
def test_an_order_in_doubt_is_not_guessed(levels):
    assert evident_order(levels) is None
    assert natural_order(levels) == natural_order(levels[::-1])


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.lists(
        st.lists(st.sampled_from([*"0159.,-+<>([]; '#km$²٣", "000", "inf", "e+", " to ", "y"])), max_size=3
    )
)
def test_any_labels_are_put_in_some_order(pieces):
    labels = sorted({"".join(each) for each in pieces})
    assert sorted(natural_order(labels)) == labels


STYLES = ["{}-{}", "{} to {}", "({}, {}]", "[{};{})", "{} – {} €", "${} - ${}", "{} km to {} km"]
NOTATIONS = [
    "{:.0f}".format,
    "{:.3g}".format,
    "{:,.0f}".format,
    lambda x: f"{x:,.0f}".replace(",", "."),
    lambda x: f"{x:,.2f}".replace(",", " ").replace(".", ","),
    lambda x: f"{x / 1e6:g}m" if x >= 1e6 else f"{x / 1e3:g}k" if x >= 1e3 else f"{x:g}",
]


def test_no_way_of_writing_bands_gets_a_wrong_order():
    rng = random.Random(1)
    edges = [digits * 10**power for power in range(6) for digits in (10, 15, 25, 50, 75)]
    orders = []
    for style, written, _ in product(["{}", *STYLES], NOTATIONS, range(10)):
        ends = map(written, sorted(rng.sample(edges, rng.randint(3, 6))))
        levels = [style.format(low, high) for low, high in pairwise(ends)]
        orders.append(evident_order(levels[::-1]))
        assert orders[-1] in (levels, None)
    assert orders.count(None) < 0.1 * len(orders)


def levels_of(term, values):
    rows = pd.DataFrame({"band": values, "claims": 50, "exposure": 1000})
    model = br.Frequency([term], claims="claims", exposure="exposure")
    (plan,) = model._plans(model._tables(rows)).values()
    return list(plan.terms[-1].encoding.levels)


@pytest.mark.parametrize("term", [br.Ordered, br.Factor, br.Pooled])
def test_terms_list_their_levels_in_the_true_order(term):
    levels = ["6 months", "1 year", "18 months", "Unknown"]
    assert levels_of(term("band"), levels[::-1]) == levels


def test_ordered_asks_for_an_order_in_doubt_and_takes_it_in_any_spelling():
    sizes = ["S", "M", "L"]
    with pytest.raises(br.DataError, match=r"'L', 'M', 'S' in column 'band' cannot be told.*order=\["):
        levels_of(br.Ordered("band"), sizes)
    assert levels_of(br.Ordered("band", order=["s", "m", "l"]), sizes) == ["s", "m", "l"]


def test_an_order_must_list_both_of_two_levels_that_are_almost_alike():
    with pytest.raises(br.DataError, match=r"order= lacks '1\.10'"):
        levels_of(br.Ordered("band", order=["1.1", "1.2"]), ["1.1", "1.2", "1.10"])
