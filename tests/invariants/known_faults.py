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


def has_capped_claims(case):
    """These families have books of mild claims, which the cap hardly touches."""
    return case.has("cap", "auto cap") and not case.has("inverse gaussian", "power gamma", "log gamma")


def has_uncertain_base(case):
    """The tables of the other cases are too high as well, but by less than the test allows."""
    has_many_terms = len(case.term_names) > 2
    if case.has("market"):
        return case.has("curve", "slopes") and not case.has("unpooled")
    if case.has("severity"):
        return has_many_terms and case.has("cap", "lognormal")
    return (has_many_terms and not case.has("cells")) or case.has("thin levels", "few claims")


def has_new_level_with_wide_spread(case):
    """Claim sizes differ little between makes, so a severity loses less than the test allows, unless heavy."""
    return case.has("new level") and (not case.has("severity") or case.has("lognormal"))


BALANCE = "prices_add_up_to_the_actual_cost"
OWN_PRIORS = "a_fit_under_its_own_priors_gives_the_same_prices"
BETWEEN = "a_weighted_rate_lies_between_experience_and_complement"

KNOWN_FAULTS = [
    Fault(
        BALANCE,
        lambda case: case.has("thin levels", "few claims"),
        "a price is the mean of an exponential, which is too high where the data hardly fixes an effect",
    ),
    Fault(
        "the_printed_tables_give_the_books_premium",
        has_uncertain_base,
        "the tables print means of ratios, so each one counts the uncertainty of its base level again",
    ),
    Fault(OWN_PRIORS, lambda case: case.has("monotone"), "a monotone term refuses the table that it gave"),
    Fault(OWN_PRIORS, has_capped_claims, "the base rate is carried with its loading, and is loaded again"),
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
        lambda case: case.has("lognormal", "log gamma") and not case.has("layer"),
        "the experience is a mean of claims, and these families weigh their logarithms",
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
