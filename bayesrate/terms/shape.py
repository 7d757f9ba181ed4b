"""What every term of a number shares: `NumberTerm`, and its encoding, `Shape`."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.arguments import column_name, number
from bayesrate.data.labels import label
from bayesrate.data.not_recorded import NOT_RECORDED, as_numbers
from bayesrate.data.table import Column, distinct_values
from bayesrate.errors import DataError, SpecError, require_choice
from bayesrate.terms.base import (
    Block,
    Context,
    Effects,
    Missing,
    Term,
    as_read,
    effect_information,
    nothing_recorded,
)
from bayesrate.terms.default_priors import ends, slope_sd, thin_centre
from bayesrate.terms.encodings import CurveAxis, Design, Encoding

_MOST_POINTS = 100
"""Tables show a number at each of its values if it has no more than this, and otherwise at about 30 points."""
_SHOWN_QUANTILES = np.linspace(0.02, 0.98, 25)
"""Most of those points are at these shares of the exposure."""
_EVEN_STEPS = 8
"""The others cut the range into this many equal steps, so that a thin tail is shown too."""
_SHOWN_DIGITS = 3
"""The points are rounded to this many significant digits, to be read easily."""
_TOO_FEW_POINTS = 10
"""If rounding leaves no more distinct points than this, they are not rounded."""
_ROUNDING_ERROR = 1e-12
"""A function whose range is within this share of its mean is constant in the data."""
_POINTS_BETWEEN = 50
"""A table of relativities with too few rows to fix a curve is filled in with this many, on straight lines."""
_LEAST_SINGULAR_VALUE = 1e-6
"""As a share of the largest. A part of the curve that a table bears on less than this is centred on zero."""


@dataclass(frozen=True, repr=False)
class Shape(Encoding):
    """Effects that are coefficients of functions of one number."""

    term: "NumberTerm"
    points: Sequence[float]
    """The values that tables show."""
    knots: Sequence[float] = ()
    """Those that the term chose from the data."""
    centre: Sequence[float] = (0.0,)
    """Subtracted from each function."""
    scale: Sequence[float] = (1.0,)
    """Each function is then divided by this."""
    has_not_recorded: bool = False
    """True if a last effect is that of the level "not recorded", where every function is at its centre."""

    nested = ("term",)
    has_base = True

    @property
    def curve(self) -> CurveAxis:
        return CurveAxis(self.term.column, self.points, self.term.corners(), self.has_not_recorded)

    @property
    def curve_alone(self) -> "Shape":
        return replace(self, has_not_recorded=False)

    def columns(self) -> list[Column]:
        if self.term.is_given:
            return self.term.columns()
        return [column.as_fitted(has_level=self.has_not_recorded) for column in self.term.columns()]

    @property
    def names(self) -> Sequence[str]:
        of_functions = [str(i + 1) for i in range(len(self.centre))]
        return [*of_functions, NOT_RECORDED] if self.has_not_recorded else of_functions

    def basis(self, x: np.ndarray) -> np.ndarray:
        """Values by effects: the term's functions, centred and scaled."""
        is_blank = np.isnan(x) & self.has_not_recorded
        functions = self.term.functions(np.where(is_blank, self.points[0], x), self.knots)
        basis = (functions - np.array(self.centre)) / np.array(self.scale)
        if not self.has_not_recorded:
            return basis
        basis[is_blank] = 0.0
        return np.column_stack([basis, is_blank])

    def design(self, cells: pd.DataFrame) -> Design:
        codes, values = distinct_values(as_numbers(cells[self.term.column]))
        return Design(codes, sparse.csr_array(self.basis(values)))

    def grid(self) -> pd.DataFrame:
        levels = [label(point) for point in self.points]
        values = list(self.points)
        if self.has_not_recorded:
            levels.append(NOT_RECORDED)
            values.append(np.nan)
        return pd.DataFrame({self.term.column: np.array(values, float)}, index=pd.Index(levels, dtype=object))

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        """Each cell counts towards the nearest point."""
        points = np.array(self.points)
        midpoints = (points[1:] + points[:-1]) / 2
        codes, x = distinct_values(as_numbers(cells[self.term.column]))
        of_blank = len(points) if self.has_not_recorded else -1
        return np.where(np.isnan(x), of_blank, np.searchsorted(midpoints, x))[codes]


@dataclass(frozen=True, repr=False)
class NumberTerm(Term):
    """A term whose effect is a function of a number. `base` is the value with relativity 1."""

    column: str
    _: KW_ONLY
    base: float | None = None
    missing: Missing = "raise"

    def __post_init__(self) -> None:
        require_choice("missing", self.missing, get_args(Missing))
        column_name(f"The first argument of {type(self).__name__}", self.column)
        if self.base is not None:
            self._set(base=number("base", self.base))

    @property
    def name(self) -> str:
        return self.column

    def columns(self) -> list[Column]:
        return [as_read(Column(self.column, numeric=True), self, self.missing)]

    @property
    def either_way(self) -> "NumberTerm":
        """The term without any direction that it is held to."""
        return self

    def functions(self, x: np.ndarray, knots: Sequence[float]) -> np.ndarray:
        """One column for each effect."""
        return x[:, None]

    def table_points(self, context: Context) -> np.ndarray:
        """The numbers at which the user's table of priors gives a relativity, rising."""
        table = self.table_prior(context)
        x = _table_numbers(table.relativities if table else {})
        return np.unique(x[self.is_defined_at(x)])

    def known_values(self, context: Context) -> np.ndarray:
        """The distinct numbers of the data and of the table of priors, which may reach further."""
        return np.union1d(
            pd.unique(context.cells[self.column].to_numpy(dtype=float)), self.table_points(context)
        )

    def is_defined_at(self, x: np.ndarray) -> np.ndarray:
        above = self.columns()[0].above
        return np.isfinite(x) & (x > (-np.inf if above is None else above))

    def points_that_fix(self, encoding: Shape) -> np.ndarray:
        """The numbers at which a table must give the curve, for a later fit to find it again."""
        return np.array(encoding.points, dtype=float)

    def where_recorded(self, context: Context) -> Context:
        """The cells that have the number. The curve is learned from these alone."""
        is_recorded = context.cells[self.column].notna().to_numpy()
        if not is_recorded.any():
            raise nothing_recorded(self.column)
        return context if is_recorded.all() and context.exposure.any() else context.of_cells(is_recorded)

    def learn(self, context: Context) -> Shape:
        table = self.table_prior(context)
        is_in_table = table is not None and NOT_RECORDED in table.relativities
        has_level = self.missing == "level" or is_in_table or context.cells[self.column].hasnans
        return replace(self.learn_curve(self.where_recorded(context)), has_not_recorded=has_level)

    def learn_curve(self, context: Context) -> Shape:
        shape = self.centred_shape(context)
        x = self.known_values(context)
        if np.any(np.ptp(shape.basis(x), axis=0) <= _ROUNDING_ERROR * np.abs(shape.centre)):
            raise DataError(
                f"{self!r} has a slope that the data cannot show: column {self.column!r} runs from "
                f"{x.min():g} to {x.max():g}. Move the knots, floor or cap inside that range, or drop the term."
            )
        return self.scaled(shape, context, to_sd=self.has_stated_normal(context))

    def scaled(self, shape: Shape, context: Context, *, to_sd: bool) -> Shape:
        """The encoding with each function scaled, so that its prior is free of units.

        One unit is the way from its average to the further end of its range. A prior that the user states is for
        one standard deviation instead, if the function has one.
        """
        context = self.where_recorded(context)
        unscaled = replace(shape.curve_alone, scale=[1.0] * len(shape.centre))
        scale = np.abs(ends(unscaled.basis(self.known_values(context)))).max(axis=0)
        if to_sd:
            x, position = np.unique(context.cells[self.column].to_numpy(dtype=float), return_inverse=True)
            basis = unscaled.basis(x)
            sd = np.sqrt(np.average(basis**2, axis=0, weights=np.bincount(position, context.exposure)))
            scale = np.where(sd > _ROUNDING_ERROR * np.abs(shape.centre), sd, scale)
        return replace(shape, scale=scale.tolist())

    def centred_shape(self, context: Context, knots: Sequence[float] = ()) -> Shape:
        """The encoding with each function centred on its exposure-weighted mean."""
        codes, x = distinct_values(context.cells[self.column].to_numpy(dtype=float))
        exposure = np.bincount(codes, context.exposure)
        centre = np.average(self.functions(x, knots), axis=0, weights=exposure)
        in_table = self.table_points(context)
        beyond_data = in_table[(in_table < x.min()) | (in_table > x.max())]
        points = np.union1d(_points_to_show(x, exposure), beyond_data)
        if self.base is not None:
            points = np.union1d(points, [self.base])
        return Shape(self, points.tolist(), list(knots), centre.tolist(), scale=[1.0] * len(centre))

    def blocks(self, encoding: Shape, context: Context) -> list[Block]:
        """The prior of the effects around their centre."""
        return [Block(len(encoding.names), sd=self.normal_prior(context).sd)]

    def default_effects(self, encoding: Shape, context: Context) -> Effects:
        """Where the user has given no prior."""
        size = len(encoding.names)
        if context.information is None:
            return Effects([Block(size, sd=slope_sd(context.scale, np.full(size, np.inf)))])
        information = effect_information(encoding, context)
        sd = slope_sd(context.scale, information)
        x = np.unique(context.cells[self.column].to_numpy(dtype=float))
        towards_far_end = ends(encoding.basis(x)).sum(axis=0)
        return Effects([Block(size, sd=sd)], towards_far_end * thin_centre(sd, information))

    def effects(self, encoding: Shape, context: Context) -> Effects:
        curve = self._curve_effects(encoding.curve_alone, self.where_recorded(context))
        if not encoding.has_not_recorded:
            return curve
        apart = self.prior_apart(NOT_RECORDED, encoding, context, average=curve.constant)
        less_constant = replace(apart, centre=apart.centre - curve.constant)
        return curve.with_free_effects(len(encoding.centre), [less_constant])

    def _curve_effects(self, encoding: Shape, context: Context) -> Effects:
        table = self.table_prior(context)
        if table is not None:
            constant, centre = self.nearest_curve(table.relativities, encoding)
            return replace(self.around(centre, encoding, context), constant=constant)
        if self._users_prior(context) is None:
            return self.default_effects(encoding, context)
        return Effects(self.blocks(encoding, context))

    def around(self, centre: np.ndarray, encoding: Shape, context: Context) -> Effects:
        """The prior of effects whose centre comes from the user's table."""
        return Effects(self.blocks(encoding, context), centre)

    def describe_prior(self, context: Context) -> str:
        if self.table_prior(context) is not None:
            return "each slope, around the table's"
        if self.has_stated_normal(context):
            return "each slope, for one standard deviation of the number"
        return "each slope, from the average to the far end of the range; up to twice as wide where rows bear on it"

    def nearest_curve(self, relativities: Mapping[str, float], encoding: Shape) -> tuple[float, np.ndarray]:
        """The constant and the effects that come nearest to a table's log relativities, by least squares."""
        of_numbers = {level: value for level, value in relativities.items() if level != NOT_RECORDED}
        constant, effects = self._nearest_to_numbers(of_numbers, encoding.curve_alone)
        if not encoding.has_not_recorded:
            return constant, effects
        apart = np.log(relativities[NOT_RECORDED]) - constant if NOT_RECORDED in relativities else 0.0
        return constant, np.append(effects, apart)

    def _nearest_to_numbers(
        self, relativities: Mapping[str, float], encoding: Shape
    ) -> tuple[float, np.ndarray]:
        table_x = _table_numbers(relativities)
        if np.isnan(table_x).any() or not relativities:
            raise SpecError(
                f"The prior of {self.name!r} must give relativities at numbers, not at named levels."
            )
        if not (is_defined := self.is_defined_at(table_x)).all():
            raise SpecError(
                f"The prior of {self.name!r} has a relativity at {table_x[~is_defined][0]:g}, where {self!r} has "
                "no value. Leave it out of the table."
            )
        log_relativities = np.log(list(relativities.values()))

        x = table_x
        if len(table_x) <= len(encoding.names):
            x = np.union1d(table_x, np.linspace(table_x.min(), table_x.max(), _POINTS_BETWEEN))
        x = np.union1d(x, self.held_flat_at(encoding, table_x))
        rising = np.argsort(table_x)
        target = np.interp(x, table_x[rising], log_relativities[rising])
        basis = np.column_stack([np.ones(len(x)), encoding.basis(x)])
        coefficients = self.least_squares(basis, target)
        return coefficients[0], coefficients[1:]

    def least_squares(self, basis: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The coefficients of a constant and of the functions that come nearest to some values."""
        return np.linalg.lstsq(basis, target, rcond=_LEAST_SINGULAR_VALUE)[0]

    def held_flat_at(self, encoding: Shape, table_x: np.ndarray) -> np.ndarray:
        """Numbers beyond a table of priors at which the curve is centred on the table's nearest end."""
        return np.zeros(0)

    def base_value(self, encoding: Shape) -> float | None:
        return self.base


def _table_numbers(relativities: Mapping[str, float]) -> np.ndarray:
    """A table's levels, with NaN for each that is no number."""
    return pd.to_numeric(pd.Series(list(relativities), dtype=object), errors="coerce").to_numpy(dtype=float)


def _points_to_show(x: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The values at which tables show a number, rising from its least to its greatest."""
    distinct = np.unique(x)
    if len(distinct) <= _MOST_POINTS:
        return distinct
    least, greatest = distinct[0], distinct[-1]
    by_exposure = np.quantile(x, _SHOWN_QUANTILES, weights=exposure, method="inverted_cdf")
    evenly_spaced = np.linspace(least, greatest, _EVEN_STEPS + 1)[1:-1]
    inner = [*by_exposure, *evenly_spaced]
    rounded = [float(f"{value:.{_SHOWN_DIGITS}g}") for value in inner]
    if len(set(rounded)) > _TOO_FEW_POINTS:
        inner = rounded
    return np.unique(np.clip([least, *inner, greatest], least, greatest))
