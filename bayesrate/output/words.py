"""Numbers and phrases as a reader wants them. No currency sign is assumed."""

import math

from bayesrate.result import Result

_MEASURES = {
    "frequency": ("claim frequency", "claims per unit of exposure"),
    "severity": ("average claim", "per claim"),
    "pure_premium": ("pure premium", "per unit of exposure"),
    "premium": ("premium", "per quote"),
}


def decimals(value: float, digits: int = 3) -> int:
    """The decimal places that show `digits` significant figures."""
    if not math.isfinite(value) or value == 0:
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 12)


def amount(value: float, places: int | None = None, *, signed: bool = False) -> str:
    """``1,234``, ``56.7``, ``0.0891``; a dash for a missing value."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "unbounded"
    if abs(value) >= 1e15:
        return f"{value:.2e}"
    text = f"{abs(value):,.{decimals(value) if places is None else places}f}"
    is_zero = not text.strip("0.,")
    return text if is_zero else f"−{text}" if value < 0 else f"+{text}" if signed else text


def rounded(value: float) -> str:
    """A large total in words: ``7.42 million``."""
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if size <= abs(value) < 1e15:
            return f"{amount(value / size)} {word}"
    return amount(value)


def percent(share: float, places: int | None = None, *, signed: bool = False) -> str:
    """``12%``, ``3.4%``."""
    if not math.isfinite(share):
        return amount(share)
    places = int(0 < abs(share) < 0.0995) if places is None else places
    return f"{amount(100 * share, places, signed=signed)}%"


def chance(share: float) -> str:
    """A probability or a share, which rounding never makes into none or all."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else percent(share, 0)


def measure(result: Result) -> tuple[str, str]:
    """What the fit predicts, and for what: ``("pure premium", "per unit of exposure")``."""
    name = result.model.measure
    return _MEASURES.get(name, (name.replace("_", " "), "per unit of exposure"))
