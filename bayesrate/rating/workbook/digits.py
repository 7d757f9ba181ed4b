"""How many decimals a number is shown with."""

import math

_MOST_DECIMALS = 12


def decimals(value: float, digits: int = 3) -> int:
    """The decimal places that show `digits` significant figures."""
    if not math.isfinite(value) or value == 0:
        return 0
    places = digits - 1 - math.floor(math.log10(abs(value)))
    return min(max(places, 0), _MOST_DECIMALS)


def number_format(value: float, digits: int = 4) -> str:
    """Thousands apart, and enough decimals for a number of this size."""
    places = decimals(value, digits)
    if places == 0:
        return "#,##0"
    return "#,##0." + "0" * places
