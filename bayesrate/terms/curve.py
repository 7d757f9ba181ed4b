"""`Linear` and `Curve`: a chosen shape for a number."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from typing import Literal, get_args

import numpy as np

from bayesrate.arguments import increasing, number
from bayesrate.data.labels import label
from bayesrate.data.table import Column
from bayesrate.errors import SpecError, require_choice
from bayesrate.priors import Prior
from bayesrate.terms.base import Context, Effects, Missing, as_read
from bayesrate.terms.shape import NumberTerm, Shape

CurveShape = Literal["linear", "log", "power", "squares"]

_JUST_BELOW_ZERO = -np.finfo(float).tiny
"""A value must exceed its bound, so this bound lets zero itself pass."""


@dataclass(frozen=True, repr=False)
class Linear(NumberTerm):
    """A term that is a straight line in a number, on the scale where effects add.

    In a multiplicative model, each unit of the number multiplies the rate by the same amount. The slope for one
    unit is the parameter "<column>_slope". Its prior goes by the column's name. The default is weak
    across the number's range, and a `Normal` that you state is for one standard deviation of it. Beyond the
    range of the data the line goes on.

    Parameters
    ----------
    column : str
        The rating column: a number.
    base : float, optional
        The value whose relativity is 1. By default, the exposure-weighted median among the values that tables
        show. It changes no price.
    missing : {"raise", "level"}, default "raise"
        What to do with blanks: raise a `DataError` that names them, or give them the level "not recorded",
        which stands beside the line with a relativity of its own.

    Examples
    --------
    Claims grow by about 5% a year:

    >>> import bayesrate as br
    >>> import pandas as pd
    >>> years = pd.DataFrame({"year": range(2020, 2025), "claims": [4000, 4190, 4420, 4630, 4860]})
    >>> years["exposure"] = 50_000
    >>> model = br.Frequency([br.Linear("year", base=2024)], claims="claims", exposure="exposure")
    >>> fit = model.fit(years, seed=1, progress=False)
    >>> print(fit.parameters().loc["year_slope", "mean"].round(2))
    0.05
    """

    def parameters(self, encoding: Shape, effects: np.ndarray) -> dict[str, np.ndarray]:
        return {f"{self.name}_slope": effects[0] / encoding.scale[0]}


@dataclass(frozen=True, repr=False)
class Proportional(NumberTerm):
    """The rate is proportional to the number, as a claim may be to the sum insured."""

    missing: Missing = field(default="raise", init=False)

    is_given = True

    def columns(self) -> list[Column]:
        return [Column(self.column, numeric=True, above=0)]

    def functions(self, x: np.ndarray, knots: Sequence[float]) -> np.ndarray:
        return np.log(x)[:, None]

    def learn(self, context: Context) -> Shape:
        return self.centred_shape(context)

    def effects(self, encoding: Shape, context: Context) -> Effects:
        """A table can only say at which number the base rate holds. By default that is the data's average."""
        table = self.table_prior(context)
        if table is None:
            return Effects(blocks=[], centre=np.ones(1))
        x = np.array(
            [number("Each level of a sum insured", float(level), above=0) for level in table.relativities]
        )
        gaps = np.log(list(table.relativities.values())) - encoding.basis(x)[:, 0]
        return Effects(blocks=[], centre=np.ones(1), at_stated_base=float(gaps.mean()))

    def stated_prior(self, context: Context) -> Prior | None:
        return self.table_prior(context)


@dataclass(frozen=True, repr=False)
class Curve(NumberTerm):
    """A term that is a chosen shape of a number, with learned slopes.

    The shapes are those of Taylor (1997), section 6.6. `Fit.parameters` gives each segment's slope for one unit
    of the shape, on the scale where effects add: "<column>_slope", or with several segments, names such as
    "age_slope_up_to_25". Their prior goes by the column's name. Beyond the range of the data the curve goes
    on, to its floor or cap.

    Parameters
    ----------
    column : str
        The rating column: a number.
    base : float, optional
        The value whose relativity is 1. By default, the exposure-weighted median among the values that tables
        show. It changes no price.
    missing : {"raise", "level"}, default "raise"
        What to do with blanks: raise a `DataError` that names them, or give them the level "not recorded",
        which stands beside the curve with a relativity of its own.
    shape : {"linear", "log", "power", "squares"}, default "linear"
        The function of the number x that the slopes multiply: x, log x, x to the given `power`, or a smooth
        step from `floor` to `cap` made of two parabolas. Unless there is a `floor`, x must be above 0 for a
        logarithm or a negative power, and at least 0 for another power. "squares" needs both `floor` and
        `cap`, and takes no `knots` or `flat`.
    power : float, optional
        The power of x, other than 0. It is needed for ``shape="power"``, and for that alone.
    floor : float, optional
        The value of the column below which the curve is flat. By default there is none.
    cap : float, optional
        The value of the column above which the curve is flat. By default there is none.
    knots : list of float, optional
        Rising values of the column, between `floor` and `cap`, at which the slope changes: a broken stick.
        By default there are none.
    flat : (float, float), optional
        Two values of the column between which the slope is held at zero. By default no part is flat.

    Examples
    --------
    Claims fall until the age of 25, stay level until 60, and then rise:

    >>> import bayesrate as br
    >>> import pandas as pd
    >>> cells = pd.DataFrame({"age": [18, 21, 25, 40, 60, 70, 80], "exposure": 50_000})
    >>> cells["claims"] = [10_070, 7460, 5020, 4970, 5010, 6110, 7460]
    >>> model = br.Frequency([br.Curve("age", flat=(25, 60))], claims="claims", exposure="exposure")
    >>> fit = model.fit(cells, seed=1, progress=False)
    >>> fit.parameters()["mean"].round(2).to_dict()
    {'base_rate': 0.1, 'overdispersion': 1.0, 'age_slope_up_to_25': -0.1, 'age_slope_60_and_up': 0.02}
    """

    _: KW_ONLY
    shape: CurveShape = "linear"
    power: float | None = None
    floor: float | None = None
    cap: float | None = None
    knots: Sequence[float] = ()
    flat: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("shape", self.shape, get_args(CurveShape))
        self._store_numbers()
        self._check_settings_suit_shape()
        self._check_corners()

    def _store_numbers(self) -> None:
        for name, value in (("power", self.power), ("floor", self.floor), ("cap", self.cap)):
            if value is not None:
                self._set(**{name: number(name, value)})
        self._set(knots=increasing("knots", self.knots))
        if self.flat is not None:
            self._set(flat=increasing("flat", self.flat))
            if len(self.flat) != 2:
                raise SpecError("flat must be two numbers: where the flat part starts and ends.")

    def _check_settings_suit_shape(self) -> None:
        needs_power = self.shape == "power"
        has_power = self.power is not None
        if needs_power != has_power or self.power == 0:
            raise SpecError('shape="power" and a power= other than 0 go together.')
        if self.shape == "squares" and (self.floor is None or self.cap is None or self._breaks):
            raise SpecError('shape="squares" steps from floor= to cap=: give both, and no knots or flat.')

    def _check_corners(self) -> None:
        in_order = [value for value in (self.floor, *self.knots, self.cap) if value is not None]
        increasing("floor, knots and cap", in_order)
        bound = self._lower_bound
        if bound is None:
            return
        for value in (*self.corners(), self.base):
            if value is not None and value <= bound:
                raise SpecError(f"The floor, cap, knots and base of a {self.shape} curve must be positive.")

    @property
    def _lower_bound(self) -> float | None:
        """What a number must exceed for the shape to be defined, if anything."""
        if self.shape == "log":
            return 0.0
        if self.power is None:
            return None
        return 0.0 if self.power < 0 else _JUST_BELOW_ZERO

    @property
    def _breaks(self) -> list[float]:
        """The knots, and the ends of the flat part."""
        return [*self.knots] if self.flat is None else [*self.knots, *self.flat]

    def columns(self) -> list[Column]:
        # A floor lifts every value into the range of the shape.
        above = self._lower_bound if self.floor is None else None
        return [as_read(Column(self.column, numeric=True, above=above), self, self.missing)]

    def corners(self) -> list[float]:
        ends = [end for end in (self.floor, self.cap) if end is not None]
        return [*self._breaks, *ends]

    def _segments(self) -> list[tuple[float, float]]:
        """The start and end of each stretch that has a slope of its own."""
        lowest = -np.inf if self.floor is None else self.floor
        highest = np.inf if self.cap is None else self.cap
        ends = np.unique(np.clip([lowest, *self._breaks, highest], lowest, highest)).tolist()
        return [(start, end) for start, end in pairwise(ends) if not self._is_flat(start, end)]

    def _is_flat(self, start: float, end: float) -> bool:
        return self.flat is not None and self.flat[0] <= start and end <= self.flat[1]

    def functions(self, x: np.ndarray, knots: Sequence[float]) -> np.ndarray:
        segments = self._segments()
        held = np.column_stack([np.clip(x, start, end) for start, end in segments])
        if self.shape == "squares":
            ((floor, cap),) = segments
            across = (2 * held - floor - cap) / (cap - floor)  # From -1 at the floor to 1 at the cap.
            return across * (2 - np.abs(across))
        if self.shape == "log":
            return np.log(held)
        return held if self.power is None else held**self.power

    def parameters(self, encoding: Shape, effects: np.ndarray) -> dict[str, np.ndarray]:
        segments = self._segments()
        slopes = {}
        for (start, end), effect, scale in zip(
            segments, effects[: len(segments)], encoding.scale, strict=True
        ):
            name = f"{self.name}_slope"
            if len(segments) > 1:
                name += f"_{_segment_name(start, end)}"
            slopes[name] = effect / scale
        return slopes


def _segment_name(start: float, end: float) -> str:
    if start == -np.inf:
        return f"up_to_{label(end)}"
    if end == np.inf:
        return f"{label(start)}_and_up"
    return f"{label(start)}_to_{label(end)}"
