"""Interval coverage of each term, on truths that were not drawn from its own prior.

    python tests/benchmarks/term_calibration.py [data sets] [term ...]

Poisson cells are simulated from a fixed shape, and fitted under the default priors. A term of one column gets 20
levels, and a map gets 8 by 8 areas. It prints the table of docs/terms.md.
"""

import sys
import warnings
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayesrate as br

LEVELS = 20
SIDE = 8
RATE = 0.1
RISE = np.log(2)

TERMS = {
    "Factor": br.Factor("level"),
    "Pooled": br.Pooled("level"),
    "Ordered": br.Ordered("level"),
    "Ordered, monotone": br.Ordered("level", monotone="increasing"),
    "Smooth": br.Smooth("level"),
    "Spatial": br.Spatial("level", coordinates=("x", "y")),
}
SHAPES = ("climb", "step", "plateau", "odd level")
BOOKS = {
    "even": lambda along: np.full(len(along), 100.0),
    "thin tail": lambda along: 500 * 0.004**along,
    "large": lambda along: np.full(len(along), 10_000.0),
}
"""The claims expected of a level at the lowest rate, by how far along it is, from 0 to 1."""


def layout(term):
    """The cells. Every shape runs along `x`."""
    if not term.is_spatial:
        return pd.DataFrame({"level": range(LEVELS), "x": range(LEVELS)})
    x, y = np.indices((SIDE, SIDE)).reshape(2, -1)
    return pd.DataFrame({"level": range(SIDE**2), "x": x, "y": y})


def truth(shape, x, rng):
    """The log relativities, and which cells are at the shape's feature. Its place is drawn from the middle half."""
    last = x.max()
    place = rng.integers(round(last / 4), round(3 * last / 4) + 1)
    if shape == "climb":
        return RISE * x / last, x == last
    if shape == "step":
        return RISE * (x >= place), (x == place - 1) | (x == place)
    if shape == "plateau":
        return RISE * np.minimum(x / place, 1), x == last
    is_odd = np.arange(len(x)) == rng.choice(np.flatnonzero(x == place))
    return RISE * is_odd, is_odd


@dataclass(frozen=True)
class Score:
    held: float
    """The share of all the 90% intervals that hold the truth."""
    held_at_feature: float
    error: float
    """The root mean square error of the log of the price."""
    feature_ratio: float
    """The mean of price over truth at the feature."""
    diverged: int

    def __str__(self):
        return f"{100 * self.held:.0f}, {100 * self.held_at_feature:.0f} ({self.feature_ratio:.2f})"


def study(name, shape, book, count):
    term = TERMS[name]
    model = br.Frequency([term], claims="claims", exposure="exposure")
    rng = np.random.default_rng(zlib.crc32(f"{shape} {book}".encode()))  # Every term meets the same data.
    cells = layout(term)
    x = cells["x"].to_numpy()
    cells["exposure"] = BOOKS[book](x / x.max()) / RATE
    figures = []
    diverged = 0
    for _ in range(count):
        effects, at_feature = truth(shape, x, rng)
        rate = RATE * np.exp(effects)
        cells["claims"] = rng.poisson(rate * cells["exposure"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.BayesrateWarning)  # The draws are few.
            fit = model.fit(cells, seed=int(rng.integers(2**31)), draws=600, chains=1, progress=False)
        price = fit.predict(cells)
        held = ((price["lower"] <= rate) & (rate <= price["upper"])).to_numpy()
        ratio = price["mean"].to_numpy() / rate
        figures.append(
            [held.mean(), held[at_feature].mean(), np.mean(np.log(ratio) ** 2), ratio[at_feature].mean()]
        )
        diverged += fit.diagnostics().divergences > 0
    held, held_at_feature, square_error, feature_ratio = np.mean(figures, axis=0)
    return Score(held, held_at_feature, np.sqrt(square_error), feature_ratio, diverged)


def main(count, names):
    print(f"| term | book | {' | '.join(SHAPES)} | error on the climb | fits that diverged |")
    print("|---" * (len(SHAPES) + 4) + "|")
    for name in names:
        shapes = [shape for shape in SHAPES if shape != "odd level" or "monotone" not in name]
        for book in BOOKS:
            scores = {shape: study(name, shape, book, count) for shape in shapes}
            figures = " | ".join(str(scores.get(shape, "not monotone")) for shape in SHAPES)
            diverged = sum(score.diverged for score in scores.values())
            print(f"| {name} | {book} | {figures} | {scores['climb'].error:.3f} | {diverged} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40, sys.argv[2:] or list(TERMS))
