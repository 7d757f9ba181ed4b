"""An indication in words, for the terminal and the report alike."""

from bayesrate.level.need import Need
from bayesrate.output.words import amount, chance, percent, rate_places

_SLIGHT = 0.005
"""A source with a smaller share of the variance is not named."""
_SOURCES = {
    "rates": "the level of past claims",
    "trend": "the trend and unusual years",
    "development": "claims still to be reported",
    "large losses": "large losses",
}


def change_text(share: float) -> str:
    return percent(share, 1, signed=True)


def headline(need: Need) -> str:
    total = need.total
    if not need.request.loadings.are_given:
        return f"Claims alone will take {percent(total['loss_ratio'], 0)} of premiums"
    size = percent(abs(total["change"]), 1)
    if total["change"] >= 0:
        return (
            f"Rates must rise by {size}"
            if total["lower"] > 0
            else f"A rise of {size} is indicated, but may not be needed"
        )
    return (
        f"Rates could fall by {size}"
        if total["upper"] < 0
        else f"A fall of {size} is indicated, but a rise may be needed"
    )


def answer(need: Need) -> list[str]:
    """The range, the average premiums, and the chance that the chosen change is too little."""
    total = need.total
    request = need.request
    today, needed, cost = total[["premium", "needed", "cost"]] / total["exposure"]
    places = rate_places(today)
    span = f"{change_text(total['lower'])} and {change_text(total['upper'])}"
    likely = f"There is a {request.prob * 100:g}% chance that"
    if not request.loadings.are_given:
        lowest, highest = (percent(end, 0) for end in need.loss_ratio_range)
        return [
            f"{likely} this share is between {lowest} and {highest}. The average premium is {amount(today, places)}, "
            f"and claims should cost {amount(cost, places)}.",
            f"With nothing for expenses or profit, the change needed would be {change_text(total['change'])}. Add "
            "those before setting rates.",
        ]
    choice = (
        "Leaving rates as they are"
        if request.chosen == 0
        else f"The chosen change of {change_text(request.chosen)}"
    )
    return [
        f"{likely} the change needed is between {span}. The average premium would go from {amount(today, places)} to "
        f"{amount(needed, places)}, of which claims take {amount(cost, places)}.",
        f"{choice} has a chance of {chance(total['probability_too_little'])} of being too little.",
    ]


def sources_of_doubt(need: Need) -> str:
    shares = need.uncertainty.sort_values(ascending=False)
    named = [
        f"{_SOURCES[str(name)]} ({percent(share, 0)})" for name, share in shares.items() if share >= _SLIGHT
    ]
    return f"The doubt comes from {', '.join(named)}."
