"""What a reader of an indication must know of it."""

from bayesrate.data.time.spans import YEAR
from bayesrate.errors import counted
from bayesrate.level.need import Need
from bayesrate.rating.tariff import Tariff
from bayesrate.results.remarks import bound_remarks, numbered_periods
from bayesrate.results.timeline import trend_periods

_FEW_YEARS = 4
"""With no more, the data says less of the drift and the shocks than their priors do."""


def warnings_on(need: Need) -> list[str]:
    """What could make the answer wrong by more than its range."""
    result = need.result
    found = [*result.diagnostics.problems, *result.cautions_on_rows, *bound_remarks(result.last)]
    if need.time is None:
        found.append(
            "The model has no trend, so nothing is allowed for inflation, and the range leaves out how years differ."
        )
    return found


def assumptions_of(need: Need) -> list[str]:
    """What the answer takes as given."""
    result = need.result
    request = need.request
    found = []
    if not request.loadings.are_given:
        found.append("No expenses or profit were given, so the premium needed pays for claims alone.")
    if request.rate_changes is None and not isinstance(request.premium, Tariff):
        found.append("The premiums are taken to be at today's rates.")
    if not any(part.development_terms for part in result.parts.values()):
        found.append("The claims are taken to be final.")
    found += numbered_periods(result.parts.values(), seem_shorter=False)
    if periods := trend_periods(result):
        years = (periods.next_start - periods.starts[0]) / YEAR
        terms = [fitted.term for part in result.parts.values() for fitted in part.rating_terms]
        if not all(term.is_free for term in terms if term.is_trend):
            found.append("A selected trend is taken as certain.")
        elif years <= _FEW_YEARS:
            found.append(
                f"With only {counted(len(periods.fitted), periods.noun)} of experience, the trend and its range lean "
                "on what is usual in other books."
            )
        if need.is_split and not any(term.is_segment_shock for term in terms):
            found.append("All segments are taken to have their good and bad years together.")
    if result.last.large is None:
        found.append(
            "Large losses are not modelled apart, so their share of the doubt is within that of the rates."
        )
    found.append("The range is of the expected cost. Chance in the claims themselves comes on top.")
    return found
