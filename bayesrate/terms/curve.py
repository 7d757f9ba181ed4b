"""`Linear` and `Curve`: a chosen shape for a number, and what every term of a number shares."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.arguments import column_name, increasing, number
from bayesrate.data.labels import label
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, require_choice
from bayesrate.terms.base import Block, Context, Effects, Term
from bayesrate.terms.encodings import CurveAxis, Design, Encoding

MOST_POINTS = 100


@dataclass(frozen=True, repr=False)
class Shape(Encoding):
    """Effects that are coefficients of functions of one number."""

    term: "NumberTerm"
    points: Sequence[float]
    """The values that tables show."""
    knots: Sequence[float] = ()
    centre: Sequence[float] = (0.0,)
    scale: Sequence[float] = (1.0,)

    nested = ("term",)
    has_base = True

    @property
    def curve(self) -> CurveAxis:
        return CurveAxis(self.term.column, self.points, self.term.corners())

    def columns(self) -> list[Column]:
        return self.term.columns()

    @property
    def names(self) -> Sequence[str]:
        return [str(i + 1) for i in range(len(self.centre))]

    def basis(self, x: np.ndarray) -> np.ndarray:
        return (self.term.functions(x, self.knots) - np.array(self.centre)) / np.array(self.scale)

    def design(self, cells: pd.DataFrame) -> Design:
        codes, values = pd.factorize(cells[self.term.column].to_numpy(dtype=float), sort=True)
        return Design(codes, sparse.csr_array(self.basis(values)))

    def grid(self) -> pd.DataFrame:
        index = pd.Index([label(point) for point in self.points], dtype=object)
        return pd.DataFrame({self.term.column: np.array(self.points, dtype=float)}, index=index)

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        points = np.array(self.points)
        return np.searchsorted((points[1:] + points[:-1]) / 2, cells[self.term.column].to_numpy(dtype=float))


@dataclass(frozen=True, repr=False)
class NumberTerm(Term):
    """A term whose effect is a function of a number. `base` is the value with relativity 1."""

    column: str
    _: KW_ONLY
    base: float | None = None

    def __post_init__(self) -> None:
        column_name(f"The first argument of {type(self).__name__}", self.column)
        if self.base is not None:
            self._set(base=number("base", self.base))

    @property
    def name(self) -> str:
        return self.column

    def columns(self) -> list[Column]:
        return [Column(self.column, numeric=True)]

    def functions(self, x: np.ndarray, knots: Sequence[float]) -> np.ndarray:
        """One column for each effect."""
        return x[:, None]

    def learn(self, context: Context) -> Shape:
        shape = self.centred_shape(context)
        x = context.cells[self.column].to_numpy(dtype=float)
        sd = np.sqrt(np.average(shape.basis(x) ** 2, axis=0, weights=context.exposure))
        if np.any(sd <= 1e-12 * np.abs(shape.centre)):
            raise DataError(
                f"{self!r} has a slope that the data cannot show: column {self.column!r} runs from "
                f"{x.min():g} to {x.max():g}. Move the knots, floor or cap inside that range, or drop the term."
            )
        return replace(shape, scale=sd.tolist())

    def centred_shape(self, context: Context, knots: Sequence[float] = ()) -> Shape:
        """The encoding with each function centred on its exposure-weighted mean."""
        x = context.cells[self.column].to_numpy(dtype=float)
        centre = np.average(self.functions(x, knots), axis=0, weights=context.exposure)
        points = np.unique(x)
        if len(points) > MOST_POINTS:
            inner = np.quantile(
                x, np.linspace(0.02, 0.98, 25), weights=context.exposure, method="inverted_cdf"
            )
            even = np.linspace(points[0], points[-1], 9)[1:-1]
            rounded = [float(f"{value:.3g}") for value in [*inner, *even]]
            rounded = rounded if len(set(rounded)) > 10 else [*inner, *even]
            points = np.unique(np.clip([points[0], *rounded, points[-1]], points[0], points[-1]))
        points = np.union1d(points, [] if self.base is None else [self.base])
        return Shape(self, points.tolist(), list(knots), centre.tolist(), [1.0] * len(centre))

    def blocks(self, encoding: Shape, context: Context) -> list[Block]:
        return [Block(len(encoding.names), sd=self.normal_prior(context).sd)]

    def effects(self, encoding: Shape, context: Context) -> Effects:
        table = self.table_prior(context)
        if table is None:
            return Effects(self.blocks(encoding, context))
        x = pd.to_numeric(pd.Series(list(table.relativities)), errors="coerce").to_numpy(dtype=float)
        if np.isnan(x).any():
            raise SpecError(
                f"The prior of {self.name!r} must give relativities at numbers, not at named levels."
            )
        order = np.argsort(x)
        at = np.union1d(x, np.linspace(x.min(), x.max(), 50)) if len(x) <= len(encoding.names) else x
        target = np.interp(at, x[order], np.log(list(table.relativities.values()))[order])
        fitted = np.linalg.lstsq(np.column_stack([np.ones(len(at)), encoding.basis(at)]), target, rcond=1e-6)[
            0
        ]
        return Effects(self.blocks(encoding, context), fitted[1:], fitted[0])

    def base_value(self, encoding: Shape) -> Any:
        return self.base


@dataclass(frozen=True, repr=False)
class Linear(NumberTerm):
    """A straight line on the scale where effects add. `parameters()` gives its slope for one unit."""

    def parameters(self, encoding: Shape, effects: np.ndarray) -> dict[str, np.ndarray]:
        return {f"{self.name}_slope": effects[0] / encoding.scale[0]}


@dataclass(frozen=True, repr=False)
class Proportional(NumberTerm):
    """The rate is proportional to the number, as a claim may be to the sum insured."""

    is_given = True

    def columns(self) -> list[Column]:
        return [Column(self.column, numeric=True, above=0)]

    def functions(self, x: np.ndarray, knots: Sequence[float]) -> np.ndarray:
        return np.log(x)[:, None]

    def learn(self, context: Context) -> Shape:
        return self.centred_shape(context)

    def effects(self, encoding: Shape, context: Context) -> Effects:
        return Effects([], np.ones(1))


@dataclass(frozen=True, repr=False)
class Curve(NumberTerm):
    """A chosen shape g(x) with learned slopes (Taylor, section 6.6).

    - `shape`: "linear", "log", "power" (x to the given `power`), or "squares", a smooth step from `floor`
      to `cap` made of two parabolas.
    - `floor`, `cap`: the curve is flat below and above them.
    - `knots`: the slope changes at each (a broken stick). `flat=(a, b)` holds it at zero from a to b.
    """

    _: KW_ONLY
    shape: str = "linear"
    power: float | None = None
    floor: float | None = None
    cap: float | None = None
    knots: Sequence[float] = ()
    flat: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("shape", self.shape, ("linear", "log", "power", "squares"))
        for name in ("power", "floor", "cap"):
            if getattr(self, name) is not None:
                self._set(**{name: number(name, getattr(self, name))})
        self._set(knots=increasing("knots", self.knots))
        if self.flat is not None:
            self._set(flat=increasing("flat", self.flat))
            if len(self.flat) != 2:
                raise SpecError("flat must be two numbers: where the flat part starts and ends.")
        if (self.shape == "power") != (self.power is not None) or self.power == 0:
            raise SpecError('shape="power" and a power= other than 0 go together.')
        if self.shape == "squares" and (self.floor is None or self.cap is None or self.knots or self.flat):
            raise SpecError('shape="squares" steps from floor= to cap=: give both, and no knots or flat.')
        increasing(
            "floor, knots and cap", [end for end in (self.floor, *self.knots, self.cap) if end is not None]
        )
        ends = [self.floor, self.cap, self.base, *self.knots, *(self.flat or ())]
        if self._lowest is not None and any(end is not None and end <= self._lowest for end in ends):
            raise SpecError(f"The floor, cap, knots and base of a {self.shape} curve must be positive.")

    @property
    def _lowest(self) -> float | None:
        if self.shape == "log" or (self.power or 0) < 0:
            return 0.0
        return None if self.power is None else -np.finfo(float).tiny

    def columns(self) -> list[Column]:
        return [Column(self.column, numeric=True, above=self._lowest if self.floor is None else None)]

    def corners(self) -> list[float]:
        ends = [end for end in (self.floor, self.cap) if end is not None]
        return [*self.knots, *(self.flat or ()), *ends]

    def _segments(self) -> list[tuple[float, float]]:
        low, high = -np.inf if self.floor is None else self.floor, np.inf if self.cap is None else self.cap
        ends = np.unique(np.clip([low, *self.knots, *(self.flat or ()), high], low, high)).tolist()
        return [
            (a, b) for a, b in pairwise(ends) if not (self.flat and self.flat[0] <= a and b <= self.flat[1])
        ]

    def functions(self, x: np.ndarray, knots: Sequence[float]) -> np.ndarray:
        held = np.column_stack([np.clip(x, low, high) for low, high in self._segments()])
        if self.shape == "squares":
            ((low, high),) = self._segments()
            across = (2 * held - low - high) / (high - low)
            return across * (2 - np.abs(across))
        return np.log(held) if self.shape == "log" else held ** (self.power or 1.0)

    def parameters(self, encoding: Shape, effects: np.ndarray) -> dict[str, np.ndarray]:
        segments = self._segments()
        names = [f"_{label(a)}_to_{label(b)}" if len(segments) > 1 else "" for a, b in segments]
        names = [name.replace("_-inf_to", "_up_to").replace("_to_inf", "_and_up") for name in names]
        return {f"{self.name}_slope{name}": effects[i] / encoding.scale[i] for i, name in enumerate(names)}
