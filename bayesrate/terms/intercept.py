"""The level of the whole tariff, as a term that every cell shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.data.table import Column
from bayesrate.priors import LogNormal
from bayesrate.terms.base import Block, Context, Effects, Term
from bayesrate.terms.encodings import Design, Encoding

BASE_RATE = "base_rate"
"""The name of the intercept, and of its prior."""


@dataclass(frozen=True, repr=False)
class Everywhere(Encoding):
    """One effect, which every cell takes."""

    def columns(self) -> list[Column]:
        return []

    @property
    def names(self) -> Sequence[str]:
        return ("all",)

    def design(self, cells: pd.DataFrame) -> Design:
        return Design(np.zeros(len(cells), np.int64))


@dataclass(frozen=True, repr=False)
class Intercept(Term):
    """The rate where every other effect is zero. `centre` is the prior's median on the scale of effects."""

    prior: LogNormal
    centre: float

    nested = ("prior",)

    @property
    def name(self) -> str:
        return BASE_RATE

    def columns(self) -> list[Column]:
        return []

    def learn(self, context: Context) -> Everywhere:
        return Everywhere()

    def effects(self, encoding: Everywhere, context: Context) -> Effects:
        return Effects([Block(1, sd=self.prior.sd)], self.centre)
