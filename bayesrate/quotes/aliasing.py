"""Plain sentences on what a list of profiles cannot separate."""

from itertools import combinations

import numpy as np

from bayesrate.errors import counted, listing
from bayesrate.quotes.exchange import indicators, parameter_count
from bayesrate.quotes.space import ProfileSpace

_ZERO_EIGENVALUE = 1e-8
"""An eigenvalue of X'X no larger than this is rounding error."""
_ZERO_WEIGHT = 1e-6
"""Likewise for a difference between entries of a projection, which are at most 1 in size."""


def confounded(space: ProfileSpace, codes: np.ndarray) -> tuple[str, ...]:
    """Main effects that cannot be estimated, then two-way interactions that are aliased with them.

    An interaction is aliased when adding it to the main-effects model would make a main effect of some
    other factor inestimable. Correlation that falls short of that is not listed.
    """
    design = _MainEffects(space, codes)
    sentences = []
    if design.rank < parameter_count(space.sizes):
        sentences.append(design.shortfall())
        sentences += design.unquoted_levels()
        sentences += design.tied_factors()
    sentences += design.aliased_interactions()
    return tuple(sentences)


class _MainEffects:
    """The main-effects model of some profiles. `matrix` has a column for each level that is quoted."""

    def __init__(self, space: ProfileSpace, codes: np.ndarray) -> None:
        self.space = space
        self.codes = codes
        every_level = indicators(codes, space.sizes)
        is_quoted = every_level.any(axis=0)
        self.rank = _rank(every_level)
        self.matrix = every_level[:, is_quoted]
        self.factor_of_column = np.repeat(np.arange(len(space.sizes)), space.sizes)[is_quoted]
        self.blind_spots = _blind_spots(self.matrix)
        varying = np.flatnonzero(np.bincount(self.factor_of_column) > 1)
        self.pairs = list(combinations(varying.tolist(), 2))

    def shortfall(self) -> str:
        parameters = parameter_count(self.space.sizes)
        if len(self.codes) < parameters:
            way_out = (
                f"Buy at least {parameters:,} profiles, or rely on pooling across companies and on the prior"
            )
        else:
            way_out = "Where impossible combinations tie two factors together, merge them into one"
        return (
            f"One company's quotes on {counted(len(self.codes), 'profile')} can fix only {self.rank:,} of the "
            f"{parameters:,} parameters of its tariff. {way_out}."
        )

    def unquoted_levels(self) -> list[str]:
        sentences = []
        for name, labels, column in zip(self.space.names, self.space.labels, self.codes.T, strict=True):
            quoted = set(column.tolist())
            absent = [text for code, text in enumerate(labels) if code not in quoted]
            if absent:
                sentences.append(
                    f"No profile has {name} {listing(absent, quote=True)}, so nothing is learned there."
                )
        return sentences

    def tied_factors(self) -> list[str]:
        tied = self._factors_lost(self.blind_spots)
        if not tied:
            return []
        sentences = [f"The profiles cannot fully separate {_main_effects(tied)} from one another."]
        for first, second in self.pairs:
            example = self._tied_levels(first, second)
            if example is not None:
                sentences.append(example)
        return sentences

    def aliased_interactions(self) -> list[str]:
        names = self.space.names
        sizes = self.space.sizes
        sentences = []
        for first, second in self.pairs:
            within_cells = self._within_cells(first, second)
            of_pair = (self.factor_of_column == first) | (self.factor_of_column == second)
            degrees_lost = self.rank - _rank(self.matrix[:, of_pair]) - _rank(within_cells)
            if degrees_lost <= 0:
                continue
            new_blind_spots = _blind_spots(within_cells) - self.blind_spots
            pair = (names[first], names[second])
            others = [name for name in self._factors_lost(new_blind_spots) if name not in pair]
            degrees = (sizes[first] - 1) * (sizes[second] - 1)
            extent = ""
            if degrees_lost < degrees:
                extent = f" ({degrees_lost:,} of its {degrees:,} degrees of freedom)"
            sentences.append(
                f"The interaction of {names[first]!r} and {names[second]!r} cannot be separated "
                f"from {_main_effects(others)}{extent}."
            )
        return sentences

    def _factors_lost(self, blind_spots: np.ndarray) -> list[str]:
        """A factor is sound if every blind combination shifts all of its levels alike. These are the rest."""
        lost = []
        for factor, name in enumerate(self.space.names):
            shifts = blind_spots[self.factor_of_column == factor]
            if np.ptp(shifts, axis=0).max() > _ZERO_WEIGHT:
                lost.append(name)
        return lost

    def _within_cells(self, first: int, second: int) -> np.ndarray:
        """The matrix less its means in each cell of two factors: what their interaction leaves unexplained."""
        cell_codes = self.codes[:, first] * self.space.sizes[second] + self.codes[:, second]
        _, cell, rows_in_cell = np.unique(cell_codes, return_inverse=True, return_counts=True)
        means = np.zeros((len(rows_in_cell), self.matrix.shape[1]))
        np.add.at(means, cell, self.matrix / rows_in_cell[cell, None])
        return self.matrix - means[cell]

    def _tied_levels(self, first: int, second: int) -> str | None:
        """Name a set of one factor's levels that occurs with a set of another's, and neither otherwise."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        # A graph whose nodes are the first factor's levels and then the second's. Each profile is a link.
        first_size = self.space.sizes[first]
        nodes = first_size + self.space.sizes[second]
        ends = (self.codes[:, first], first_size + self.codes[:, second])
        links = coo_array((np.ones(len(self.codes)), ends), shape=(nodes, nodes))
        _, group = connected_components(links, directed=False)
        quoted_groups = np.unique(group[self.codes[:, first]])
        if len(quoted_groups) < 2:
            return None

        smallest_group = quoted_groups[np.bincount(group)[quoted_groups].argmin()]
        is_member = group == smallest_group
        first_name = self.space.names[first]
        second_name = self.space.names[second]
        first_levels = self._listed(first, is_member[:first_size])
        second_levels = self._listed(second, is_member[first_size:])
        return (
            f"{first_name!r} and {second_name!r} cannot be fully separated: their levels fall into "
            f"{len(quoted_groups)} groups that never mix. "
            f"For example, {first_name} {first_levels} and {second_name} {second_levels} occur only together."
        )

    def _listed(self, factor: int, is_listed: np.ndarray) -> str:
        labels = self.space.labels[factor]
        return listing([labels[code] for code in np.flatnonzero(is_listed)], quote=True)


def _rank(matrix: np.ndarray) -> int:
    return int((np.linalg.eigvalsh(matrix.T @ matrix) > _ZERO_EIGENVALUE).sum())


def _blind_spots(matrix: np.ndarray) -> np.ndarray:
    """The projection on the combinations of columns that come to zero."""
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    null_space = vectors[:, values <= _ZERO_EIGENVALUE]
    return null_space @ null_space.T


def _main_effects(names: list[str]) -> str:
    noun = "effects" if len(names) > 1 else "effect"
    return f"the main {noun} of {listing(names, quote=True)}"
