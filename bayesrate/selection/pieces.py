"""A term as an approximate fit takes it: a code for each cell, and groups of normal coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from bayesrate.passes.coded import CodedMatrix
from bayesrate.priors import Normal
from bayesrate.terms.base import Block, Effects
from bayesrate.terms.encodings import Design

_START_SHARE = 0.2
"""A spread is first tried at this share of the scale of its prior."""
_LEVELS_TOGETHER = 800
"""Of all terms but the widest. They make a dense matrix, whose work grows with the cube of its side."""
_FEWEST_KEPT = 50


@dataclass(frozen=True, eq=False)
class Group:
    """Independent normal coefficients with one standard deviation."""

    matrix: sparse.csr_array
    """The piece's codes by coefficients."""
    sd: float
    """It is given, or else this is where it starts."""
    prior_scale: float | None
    """Of the half-normal prior of a learned standard deviation. None if it is given."""
    is_of_levels: bool
    """True if no cell has two of the coefficients."""

    @property
    def size(self) -> int:
        return self.matrix.shape[1]


@dataclass(frozen=True, eq=False)
class Piece:
    name: str
    codes: np.ndarray
    groups: Sequence[Group]
    centre: np.ndarray | None = None
    """What each code adds to the predictor when the coefficients are zero."""

    @classmethod
    def of(
        cls,
        name: str,
        design: Design,
        effects: Effects,
        size: int,
        spreads: Mapping[str, float] | None = None,
    ) -> Self:
        """Of a term with `size` effects. `spreads` has any starting values. Monotone steps are taken for normal."""
        rows = sparse.eye_array(size, format="csr") if design.matrix is None else design.matrix
        groups = [
            _group(block, rows, spreads or {}, has_levels=design.matrix is None)
            for block in effects.blocks
            if block.size
        ]
        centre = rows @ np.broadcast_to(effects.centre, size) if np.any(effects.centre) else None
        return cls(name, design.codes, groups, centre)

    def learning_every_spread(self) -> Self:
        """So that the evidence for a slope or a factor does not turn on the width of its default prior."""
        groups = [
            replace(group, sd=_START_SHARE, prior_scale=1.0) if group.prior_scale is None else group
            for group in self.groups
        ]
        return replace(self, groups=groups, centre=None)

    def with_largest(self, most: int) -> Self:
        """With coefficients for only so many levels: those that have most cells."""

        def cut(group: Group) -> Group:
            cells = np.bincount(self.codes, minlength=group.size)
            return replace(group, matrix=group.matrix[:, np.sort(np.argsort(-cells, kind="stable")[:most])])

        return replace(
            self,
            groups=[cut(each) if each.is_of_levels and each.size > most else each for each in self.groups],
        )

    @property
    def level_count(self) -> int:
        return max((group.size for group in self.groups if group.is_of_levels), default=0)


def _group(block: Block, rows: sparse.csr_array, spreads: Mapping[str, float], *, has_levels: bool) -> Group:
    sd = np.broadcast_to(block.sd, block.size).astype(float)
    to_effects = sparse.diags_array(sd) if block.basis is None else block.basis * sd
    matrix = rows @ to_effects
    is_of_levels = has_levels and block.basis is None
    spread = block.spread
    if spread is None or spread.given is not None:
        given = 1.0 if spread is None or spread.given is None else spread.given
        return Group(sparse.csr_array(matrix), given, None, is_of_levels)
    scale = spread.prior.sd if isinstance(spread.prior, Normal) else spread.prior.median / _START_SHARE
    return Group(sparse.csr_array(matrix), spreads.get(spread.name, spread.start), scale, is_of_levels)


def most_levels(sizes: Sequence[int]) -> int:
    """The levels that each of some terms may keep, but for the widest, which is solved level by level."""
    others = np.sort(sizes)[:-1]
    limits = np.arange(_LEVELS_TOGETHER, _FEWEST_KEPT - 1, -_FEWEST_KEPT)
    return int(
        next((most for most in limits if np.minimum(others, most).sum() <= _LEVELS_TOGETHER), _FEWEST_KEPT)
    )


def within_limits(pieces: Sequence[Piece]) -> list[Piece]:
    most = most_levels([piece.level_count for piece in pieces])
    widest = max(pieces, key=lambda piece: piece.level_count)
    return [
        piece if piece is widest or piece.level_count <= most else piece.with_largest(most)
        for piece in pieces
    ]


def groups_of(pieces: Sequence[Piece]) -> list[Group]:
    return [group for piece in pieces for group in piece.groups]


def design_of(pieces: Sequence[Piece]) -> CodedMatrix:
    """Cells by the coefficients of every group, in their order."""
    coded = [
        (piece.codes, sparse.hstack([group.matrix for group in piece.groups], format="csr"))
        for piece in pieces
        if piece.groups
    ]
    return CodedMatrix.side_by_side(coded)
