"""Numbers and phrases as a reader wants them. No currency sign is assumed."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from bayesrate.checks.convergence import LEAST_ESS, MOST_RHAT
from bayesrate.results.result import Result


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
        "claims per unit of exposure",
        total="number of claims",
        caveat="This model counts claims; a price needs their average cost too.",
    ),
    "severity": Measure(
        "average claim",
        "per claim",
        "claims",
        caveat="This model sizes claims; a price needs their number too.",
    ),
    "rate": Measure("rate", total="claims"),
    "pure_premium": Measure("claims cost"),
    "premium": Measure("premium", "per quote", "quotes", "premium", "It is a price quoted, not a cost."),
}


def measure(result: Result) -> Measure:
    name = result.model.measure
    return _MEASURES.get(name, Measure(name.replace("_", " ")))


def plain_warnings(result: Result) -> list[str]:
    """Why the figures must not be used, for a reader who knows nothing of samplers."""
    if result.from_prior:
        return ["These figures show only what was assumed beforehand. No experience has gone into them."]
    found = result.diagnostics
    unsettled = not (found.max_rhat <= MOST_RHAT and found.min_ess >= LEAST_ESS)
    said = ["The calculation ran into trouble, so the ranges may be wrong."] * bool(found.divergences)
    said += ["The calculation has not settled: running it again could give other figures."] * unsettled
    for problem in found.problems:
        if "range of the transform" in problem:
            said.append("The model allows for rates that cannot happen, so its averages are unreliable.")
        elif not re.search("divergences|R-hat", problem):
            said.append(re.sub(r"; \w+\(\) shows which", "", problem))
    return said if not found.ok else []


def spoken(name: object) -> str:
    """A term's name as a sentence has it: ``driver age``, ``area with driver age``."""
    return str(name).replace("_", " ").replace(":", " with ").strip() or str(name)


def decimals(value: float, digits: int = 3) -> int:
    """The decimal places that show `digits` significant figures."""
    if not math.isfinite(value) or value == 0:
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 12)


def amount(value: float, places: int | None = None, *, digits: int = 3, signed: bool = False) -> str:
    """``1,234``, ``56.7``, ``0.0891``; a dash for a missing value."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "unbounded"
    if abs(value) >= 1e15:
        return f"{value:.2e}"
    text = f"{abs(value):,.{decimals(value, digits) if places is None else places}f}"
    is_zero = not text.strip("0.,")
    return text if is_zero else f"−{text}" if value < 0 else f"+{text}" if signed else text


def amounts(values: Iterable[float], places: int) -> list[str]:
    return [amount(value, places) for value in values]


def ranges(lower: Iterable[float], upper: Iterable[float], places: int) -> list[str]:
    """``0.91 to 1.20``; nothing where there is no doubt."""
    pairs = zip(lower, upper, strict=True)
    return ["" if a == b else f"{amount(a, places)} to {amount(b, places)}" for a, b in pairs]


def rounded(value: float, sd: float) -> str:
    """An uncertain total, to about a digit of its standard deviation: ``7.42 million``, ``26,400``."""
    if not (0 < sd < math.inf and abs(value) < 1e15):
        return amount(value)
    size, word = (
        (1e9, " billion") if abs(value) >= 1e9 else (1e6, " million") if abs(value) >= 1e6 else (1, "")
    )
    places = -math.floor(math.log10(min(sd, abs(value) / 100 or sd) / size))
    return amount(round(value / size, places), max(places, 0)) + word


def rate_places(base: float) -> int:
    """The decimals of a rate: ``216.8``, ``40.68``, ``0.0495``."""
    return decimals(base, 4 if abs(base) >= 1 else 3)


def percent(share: float, places: int | None = None, *, signed: bool = False) -> str:
    """``12%``, ``3.4%``."""
    if not math.isfinite(share):
        return amount(share)
    places = int(0 < abs(share) < 0.0995) if places is None else places
    return f"{amount(100 * share, places, signed=signed)}%"


def chance(share: float) -> str:
    """A probability or a share, which rounding never makes into none or all."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else percent(share, 0)
