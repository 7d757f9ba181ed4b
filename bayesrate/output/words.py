"""Numbers and phrases as a reader wants them. No currency sign is assumed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd

from bayesrate.checks.convergence import plain_problems
from bayesrate.checks.finding import ROUNDS_TO_TEN_PERCENT
from bayesrate.claims.capping import CHOICE_OF_CAP
from bayesrate.rating.workbook.digits import decimals
from bayesrate.results.draws import summarise
from bayesrate.results.result import Result
from bayesrate.results.timeline import trend_periods

_PROB = 0.9
_TOO_LONG = 1e15
"""A float holds about 15 digits, so a number this large is written with an exponent."""
_MILLION = 1e6
_BILLION = 1e9


@dataclass(frozen=True)
class Measure:
    """What a fit predicts, in words."""

    noun: str
    unit: str = "per unit of exposure"
    weight: str = "exposure"
    """What the tables' `exposure` column counts."""
    total: str = "cost"
    caveat: str = "No allowance is made for expenses, profit or inflation."


_MEASURES = {
    "frequency": Measure(
        "claim frequency",
        unit="claims per unit of exposure",
        total="number of claims",
        caveat="This model counts claims; a price needs their average cost too.",
    ),
    "severity": Measure(
        "average claim",
        unit="per claim",
        weight="claims",
        caveat="This model sizes claims; a price needs their number too.",
    ),
    "rate": Measure("rate", total="claims"),
    "pure_premium": Measure("claims cost"),
    "premium": Measure(
        "premium",
        unit="per quote",
        weight="quotes",
        total="premium",
        caveat="It is a price quoted, not a cost.",
    ),
}


def measure(result: Result) -> Measure:
    name = result.model.measure
    words = _MEASURES.get(name, Measure(name.replace("_", " ")))
    if result.measures_cost and trend_periods(result) is not None:
        return replace(words, caveat="No allowance is made for expenses or profit.")
    return words


def plain_warnings(result: Result) -> list[str]:
    """Why the figures must not be used, for a reader who knows nothing of samplers."""
    if result.from_prior:
        return ["These figures show only what was assumed beforehand. No experience has gone into them."]
    return plain_problems(result)


def scatter_sentences(result: Result) -> list[str]:
    """For a robust fit, that its ranges follow the scatter seen, with each part's figure."""
    figures = []
    for name, part in result.parts.items():
        if part.overdispersion is not None:
            figures.append(f"{overdispersion(part.overdispersion)} for {spoken(name)}")
    if not figures:
        return []
    return [
        "Ranges follow the scatter seen in the data. Its variance over what the model alone would assume, the "
        f"overdispersion, is {' and '.join(figures)}."
    ]


def overdispersion(value: float) -> str:
    """To the digits that tables of parameters show, so that it reads the same everywhere."""
    return amount(value, digits=4)


def cap_sentences(result: Result) -> list[str]:
    """What a cap does to the prices, and why it is where it is. Nothing for a fit without one."""
    part = result.last
    if not part.table.is_capped:
        return []
    cap = "a cap" if part.table.cap is None else f"the cap of {part.table.cap:,.10g}"
    if result.from_prior:
        return [f"These draws leave out the model of the losses above {cap}."]
    if part.large is not None:
        loading = summarise(part.large.loading - 1, _PROB)
        return [
            f"Losses above {cap} are modelled apart. They are {percent(part.large.chance.mean())} of all losses, and "
            f"their cost above it adds {percent(float(loading['mean']))} to the capped cost (90% range "
            f"{percent(float(loading['lower']))} to {percent(float(loading['upper']))}). Prices include that.",
            *(note for note in part.table.notes if note.startswith(CHOICE_OF_CAP)),
        ]
    if part.claims is None and part.loading is not None and part.table.extra["excess"].any():
        return [
            f"The cost above {cap} adds {percent(part.loading.mean() - 1)} to every price, in proportion."
        ]
    return [f"No claim passed {cap}, so there is no model of the losses above it."]


def data_marks(rows: pd.DataFrame) -> list[str]:
    """For each of some `marked_relativities`: "thin", "steered", both or nothing."""
    marks = []
    for is_thin, steered_by in zip(rows["thin"], rows["steered_by"], strict=True):
        words = {"thin": is_thin, "steered": bool(steered_by)}
        marks.append(", ".join(word for word, applies in words.items() if applies))
    return marks


def spoken(name: object) -> str:
    """A term's name as a sentence has it: ``driver age``, ``area with driver age``."""
    words = str(name).replace("_", " ").replace(":", " with ").strip()
    if not words:
        return str(name)
    return words


def amount(value: float, places: int | None = None, *, digits: int = 3, signed: bool = False) -> str:
    """``1,234``, ``56.7``, ``0.0891``; a dash for a missing value."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "unbounded"
    if abs(value) >= _TOO_LONG:
        return f"{value:.2e}"
    if places is None:
        places = decimals(value, digits)
    text = f"{abs(value):,.{places}f}"
    rounds_to_zero = not text.strip("0.,")
    if rounds_to_zero:
        return text
    if value < 0:
        return f"−{text}"
    return f"+{text}" if signed else text


def amounts(values: Iterable[float], places: int) -> list[str]:
    return [amount(value, places) for value in values]


def ranges(lower: Iterable[float], upper: Iterable[float], places: int) -> list[str]:
    """``0.91 to 1.20``; nothing where there is no doubt."""
    ends = zip(lower, upper, strict=True)
    return ["" if low == high else f"{amount(low, places)} to {amount(high, places)}" for low, high in ends]


def rounded(value: float, sd: float) -> str:
    """An uncertain total, to about a digit of its standard deviation: ``7.42 million``, ``26,400``."""
    if not (0 < sd < math.inf and abs(value) < _TOO_LONG):
        return amount(value)
    unit, word = _large_unit(value)
    precision = sd
    hundredth = abs(value) / 100
    if 0 < hundredth < sd:  # However uncertain, it keeps three significant figures.
        precision = hundredth
    places = -math.floor(math.log10(precision / unit))
    return amount(round(value / unit, places), max(places, 0)) + word


def _large_unit(value: float) -> tuple[float, str]:
    if abs(value) >= _BILLION:
        return _BILLION, " billion"
    if abs(value) >= _MILLION:
        return _MILLION, " million"
    return 1, ""


def rate_places(base: float) -> int:
    """The decimals of a rate: ``216.8``, ``40.68``, ``0.0495``."""
    return decimals(base, digits=4 if abs(base) >= 1 else 3)


def percent(share: float, places: int | None = None, *, signed: bool = False) -> str:
    """``12%``, ``3.4%``."""
    if not math.isfinite(share):
        return amount(share)
    if places is None:
        places = 1 if 0 < abs(share) < ROUNDS_TO_TEN_PERCENT else 0
    return f"{amount(100 * share, places, signed=signed)}%"


def chance(share: float) -> str:
    """A probability or a share, which rounding never makes into none or all."""
    if share < 0.01:
        return "under 1%"
    if share > 0.99:
        return "over 99%"
    return percent(share, 0)
