"""The properties that do not hold yet. Each fault names its test, the cases that fail it, and its cause.

They are strict expected failures: a case that begins to pass fails until its fault is narrowed or removed.
"""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    test: str
    """Its name, without ``test_``."""
    where: Callable
    cause: str


def has_loading(case):
    """A family that is fitted to capped amounts, or one whose residuals set the level of a layer's prices.

    Under a censoring cap the loading is near 1, and the inverse Gaussian's book has no claim above the given cap.
    """
    if case.has("layer"):
        return case.has("heavy claims")
    is_censored = case.has("lognormal", "power gamma", "log gamma", "pareto", "burr")
    return not is_censored and (
        case.has("auto cap") or (case.has("cap") and not case.has("inverse gaussian"))
    )


WIDE_TABLES = {
    "joined, pooled, heavy claims",
    "severity, pooled, auto cap, layer",
    "severity, pooled, layer, lognormal",
    "severity, pooled, new level, heavy claims",
}
"""Heavy claims leave these tables just uncertain enough to fail."""


def has_uncertain_base(case):
    """The tables of the other cases are too high as well, but by less than the test allows."""
    has_many_terms = len(case.term_names) > 2
    if case.has("market"):
        return case.has("curve", "slopes") and not case.has("unpooled")
    if str(case) in WIDE_TABLES or (case.has("heavy claims") and case.has("two-part", "tweedie")):
        return True
    if case.has("severity"):
        return has_many_terms and case.has("cap", "auto cap", "heavy claims", "lognormal", "pareto", "burr")
    return (has_many_terms and not case.has("cells")) or case.has("thin levels", "few claims")


def has_new_level_with_wide_spread(case):
    """Claim sizes differ little between makes, so a severity loses less than the test allows, unless heavy."""
    return case.has("new level") and (not case.has("severity") or case.has("lognormal", "heavy claims"))


def weighs_other_than_the_mean(case):
    """The Pareto and the Burr differ by enough only where a level is thin, or its claims are on several scales."""
    if case.has("layer", "cap", "auto cap"):
        return False
    if case.has("pareto", "burr"):
        return case.has("new level", "nested") or (case.has("burr") and case.has("sum insured"))
    return case.has("lognormal", "log gamma")


BALANCE = "prices_add_up_to_the_actual_cost"
OWN_PRIORS = "a_fit_under_its_own_priors_gives_the_same_prices"
BETWEEN = "a_weighted_rate_lies_between_experience_and_complement"

KNOWN_FAULTS = [
    Fault(
        BALANCE,
        lambda case: case.has("thin levels", "few claims") or str(case) == "severity, every term, cap",
        "a price is the mean of an exponential, which is too high where the data hardly fixes an effect",
    ),
    Fault(
        "the_printed_tables_give_the_books_premium",
        has_uncertain_base,
        "the tables print means of ratios, so each one counts the uncertainty of its base level again",
    ),
    Fault(OWN_PRIORS, lambda case: case.has("monotone"), "a monotone term refuses the table that it gave"),
    Fault(OWN_PRIORS, has_loading, "the base rate is carried with its loading, and is loaded again"),
    Fault(
        OWN_PRIORS,
        has_new_level_with_wide_spread,
        "a new level is centred on the base level, not on the complement, and the spread is not carried",
    ),
    Fault(
        OWN_PRIORS,
        lambda case: case.has("thin levels", "few claims"),
        "medians are carried, and a price is a mean, far above the median where the data hardly fixes an effect",
    ),
    Fault(
        OWN_PRIORS,
        lambda case: case.has("a column named power"),
        "the column's table is taken for the prior of the form's power",
    ),
    Fault(
        BETWEEN,
        weighs_other_than_the_mean,
        "the experience is a mean of claims, and these families weigh claims otherwise",
    ),
    Fault(
        BETWEEN,
        lambda case: case.has("thin levels"),
        "the complement is the median level's rate, and the weighted rate is a mean",
    ),
    Fault(
        "a_file_with_subtotals_gives_the_same_rows_at_any_size",
        lambda case: True,
        "a large file's subtotals are summed with its rows",
    ),
    Fault(
        "pooling_a_column_is_advised_and_prices_its_new_level",
        lambda case: case.has("slopes") and not case.has("additive"),
        "a new level draws its unpooled slope from the wide prior, whose tail then sets the mean",
    ),
    Fault(
        "an_advised_argument_exists_on_the_call",
        lambda case: True,
        'validate and lift advise invalid="drop", which they do not take',
    ),
    Fault(
        "blank_amounts_of_claim_free_rows_do_not_raise_the_price",
        lambda case: True,
        'the error advises invalid="drop", which leaves only the rows with claims',
    ),
]
