"""What to try when a check fails. Advice names only what the model in hand can take, and does not have yet."""

from dataclasses import dataclass
from typing import Literal, Self

from bayesrate.families.base import Dispersed
from bayesrate.families.boxcox import BoxCox
from bayesrate.families.negative_binomial import LinearNegativeBinomial, QuadraticNegativeBinomial
from bayesrate.results.posterior import Local, Posterior
from bayesrate.results.result import Result

type _Kind = Literal["Frequency", "Severity", "Tweedie", "CellModel", "Market"]


@dataclass(frozen=True)
class Advice:
    """Each property is one or more sentences, for one kind of fault."""

    part: Posterior
    kind: _Kind

    @classmethod
    def of(cls, result: Result) -> Self:
        """For a result of one part."""
        part = result.first
        if part.family.counts:
            return cls(part, "Frequency")
        if result.weighs_by_claims:
            return cls(part, "Severity")
        if part.family.compound:
            return cls(part, "Tweedie")
        return cls(part, "Market" if isinstance(part.family, Local) else "CellModel")

    # The rates

    @property
    def for_balance(self) -> str:
        return _try("a freer shape or scale for that term", self._family)

    @property
    def for_combination(self) -> str:
        return _try(self._form, "an interaction", "a freer curve")

    @property
    def for_interaction(self) -> str:
        return _try("an Interaction of the two", self._form)

    # The scatter

    @property
    def for_cells(self) -> str:
        missing = "Look for a missing factor or interaction."
        if self.part.overdispersion is not None:  # It allows for the scatter of the rows already.
            return missing
        return f"{missing} {_try(self._robust, self._family)}"

    @property
    def for_overdispersion(self) -> str:
        return _try(self._robust, self._family)

    @property
    def for_zeros(self) -> str:
        if self.kind == "Tweedie":
            return _try("a FrequencySeverity, which models the number of claims apart from their size")
        if self.kind == "Frequency":
            return f"Look for a factor that sets apart the risks which never claim. {self.for_overdispersion}"
        return _try(self._family)

    @property
    def for_spread_by_rate(self) -> str:
        if self.kind == "Severity":
            return _try(self._dispersion_terms, self._family)
        if self.kind == "Market":
            return _try(self._form)
        return _try(self._family)

    @property
    def for_spread_by_weight(self) -> str:
        if self.kind == "Severity":
            return "Check the numbers of claims, and that each amount is the total of its row's claims."
        if self._can_learn_exposure_power:
            return f"Check the exposures. {_try('exposure_power=None, which learns how much they count')}"
        return "Check the exposures."

    # The shape

    @property
    def for_shape(self) -> str:
        return _try(self._robust, self._family, self._form if self.kind in ("CellModel", "Market") else None)

    @property
    def for_heavy_tail(self) -> str:
        if self.part.large is not None:
            return _try("moving the threshold for large losses, as plot.tail() suggests")
        family = "a heavier-tailed family" if self.kind == "Severity" else None
        return _try(self._robust, family, None if self.part.table.is_capped else "a cap")

    @property
    def for_light_tail(self) -> str:
        if self.part.large is not None:
            return self.for_heavy_tail
        return _try(self._robust, "a lighter-tailed family" if self.kind == "Severity" else self._family)

    # The choices, each None if this model does not have it

    @property
    def _robust(self) -> str | None:
        can_be = self.kind in ("Frequency", "Severity", "Tweedie")
        return "robust=True" if can_be and self.part.overdispersion is None else None

    @property
    def _form(self) -> str | None:
        must_multiply = self.kind in ("Severity", "Tweedie") or self.part.passing is not None
        return None if must_multiply else "another form"

    @property
    def _can_learn_exposure_power(self) -> bool:
        """A variance that is given in money needs a given power."""
        family = self.part.family
        if self.kind != "CellModel" or not isinstance(family, Dispersed):
            return False
        return family.exposure_power is not None and family.dispersion is None

    @property
    def _dispersion_terms(self) -> str | None:
        return None if "dispersion" in self.part.varying else "dispersion_terms"

    @property
    def _family(self) -> str:
        if isinstance(self.part.family, LinearNegativeBinomial):
            return 'variance="quadratic"'
        if isinstance(self.part.family, QuadraticNegativeBinomial):
            return 'variance="linear"'
        if self.kind == "CellModel" and isinstance(self.part.family, BoxCox):
            return 'other errors with form="power"'
        return {
            "Frequency": "a negative binomial",
            "Severity": "another family",
            "Tweedie": "a FrequencySeverity",
            "CellModel": "other errors",
            "Market": "other errors",
        }[self.kind]


def _try(*choices: str | None) -> str:
    """``Try this, that, or the other.``"""
    available = [choice for choice in choices if choice is not None]
    if not available:
        return "Check the largest rows for mistakes."
    *others, last = available
    return f"Try {', '.join(others)}, or {last}." if others else f"Try {last}."
