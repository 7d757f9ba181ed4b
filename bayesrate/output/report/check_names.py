"""What a report calls each check, and which checks are of the prices."""

from bayesrate.results.result import Result

_TITLES_ABOUT_PRICES = {
    "balance": "Balance by level",
    "highest_rated": "The highest risks",
    "form": "How the factors combine",
    "interactions": "Interactions between factors",
    "exposure": "Claims in proportion to exposure",
}
_TITLES = _TITLES_ABOUT_PRICES | {
    "chi_square": "The size of the errors",
    "absolute_difference": "The average error",
    "overdispersion": "The scatter of claim counts",
    "zeros": "The share with no claim",
    "even_spread": "The evenness of the errors",
    "largest_residual": "The largest error",
    "skewness": "The lean of the errors",
    "kurtosis": "Extreme errors",
    "tail": "Large losses",
    "dependence": "The link between number and size",
}


def is_about_prices(name: str, result: Result) -> bool:
    """Whether a check is of the rates themselves, and not of the scatter around them."""
    _, check = _part_and_check(name, result)
    return check in _TITLES_ABOUT_PRICES


def check_title(name: str, result: Result) -> str:
    part, check = _part_and_check(name, result)
    title = _TITLES.get(check, check.replace("_", " ").capitalize())
    return title if part is None else f"{title} ({part})"


def _part_and_check(name: str, result: Result) -> tuple[str | None, str]:
    """In a fit of several parts, the name of a check of one part starts with that part's."""
    if len(result.parts) > 1:
        for part in result.parts:
            if name.startswith(f"{part}_"):
                return part, name.removeprefix(f"{part}_")
    return None, name
