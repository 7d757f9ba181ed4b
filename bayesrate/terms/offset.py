"""`Offset`: a known multiplier for each row."""

from dataclasses import dataclass, field

from bayesrate.errors import SpecError
from bayesrate.terms.base import Context, Effects
from bayesrate.terms.curve import Proportional
from bayesrate.terms.shape import Shape


@dataclass(frozen=True, repr=False)
class Offset(Proportional):
    """A term that multiplies each row's rate by a known number, such as today's premium or another model's price.

    The other terms then describe what that number misses. It needs a multiplicative model. It has no table of
    relativities: a price is the base rate, times the tables, times the row's value. Unlike exposure, it does not
    change a row's weight.

    Parameters
    ----------
    column : str
        The column of multipliers, each above 0. Give the multiplier itself, never its logarithm; and a rate for
        one unit of exposure, not a row's total. Rows to be priced need it too.

    Examples
    --------
    Claims cost about 70% of today's premium rate, and more than that in the city:

    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> policies["today"] = policies["premium"] / policies["exposure"]
    >>> model = br.Tweedie(["area", br.Offset("today")], amount="amount", exposure="exposure")
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> fit.relativities()["term"].unique().tolist()
    ['area']
    """

    base: float | None = field(default=1.0, init=False)

    is_offset = True

    def learn(self, context: Context) -> Shape:
        if not context.multiplicative:
            raise SpecError(f"{self!r} multiplies the rate, so it needs a multiplicative model.")
        return super().learn(context)

    def stated_prior(self, context: Context) -> None:
        return None

    def effects(self, encoding: Shape, context: Context) -> Effects:
        # Its effect is centred on the data's, so a base rate that is stated for a multiplier of 1 moves with it.
        return Effects(blocks=[], centre=1.0, at_stated_base=encoding.centre[0])
