"""A plan as flat arrays, the same in kind for every set of terms.

Coefficients are independent normals of scale 1 or of a learned spread. They map linearly to one vector of
effects, and a cell's predictor is the sum of the effects that its row of codes lists.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesrate.data.table import group
from bayesrate.families.base import At, Dot, ExpSum
from bayesrate.plan import MEAN, Plan, Planned
from bayesrate.terms.base import Block


@dataclass(frozen=True)
class Placed:
    """A block, and where its coefficients are."""

    planned: Planned
    block: Block
    start: int
    spread: int
    """The position of its spread among the plan's scalars, or -1."""

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.block.size)

    def to_effects(self) -> sparse.csr_array:
        """The matrix from its coefficients to its term's effects."""
        sd = sparse.diags_array(np.broadcast_to(self.block.sd, self.block.size).astype(float))
        return sd.tocsr() if self.block.basis is None else sparse.csr_array(self.block.basis) @ sd


class Layout:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.blocks: list[Placed] = []
        self.size = 0
        positions = {scalar.name: i for i, scalar in enumerate(plan.scalars)}
        codes: dict[str, list[np.ndarray]] = {name: [] for name in plan.predictors}
        pieces, offsets, slots = [], [], 0
        for planned in plan.terms:
            design = planned.encoding.design(plan.table.cells)
            count = len(planned.encoding.names)
            matrix = sparse.eye_array(count, format="csr") if design.matrix is None else design.matrix
            placed = [self._place(planned, block, positions) for block in planned.prior.blocks if block.size]
            # Blocks with a basis share their effects. One without keeps its own, so its rows stay short.
            shared = [each for each in placed if each.block.basis is not None]
            lots = [shared] * bool(shared) + [[each] for each in placed if each.block.basis is None]
            for i, lot in enumerate(lots or [[]]):
                codes[planned.predictor].append(design.codes + slots)
                offsets.append(matrix @ np.broadcast_to(planned.prior.centre if i == 0 else 0.0, count))
                pieces += [((matrix @ each.to_effects()).tocoo(), slots, each.start) for each in lot]
                slots += matrix.shape[0]
        self.codes = {name: np.column_stack(columns).astype(np.uint32) for name, columns in codes.items()}
        self.offset = np.concatenate(offsets)
        rows = np.concatenate([piece.row + slot for piece, slot, _ in pieces])
        columns = np.concatenate([piece.col + start for piece, _, start in pieces])
        entries = np.concatenate([piece.data for piece, _, _ in pieces])
        self.to_effects = sparse.csr_array((entries, (rows, columns)), shape=(slots, self.size))

    def _place(self, planned: Planned, block: Block, positions: dict[str, int]) -> Placed:
        self.blocks.append(
            Placed(planned, block, self.size, positions[block.spread.name] if block.spread else -1)
        )
        self.size += block.size
        return self.blocks[-1]

    @cached_property
    def spread(self) -> np.ndarray:
        """For each coefficient, the position of its spread among the scalars, or -1."""
        return np.repeat([each.spread for each in self.blocks], [each.block.size for each in self.blocks])

    @cached_property
    def positive(self) -> np.ndarray:
        return np.repeat(
            [each.block.positive for each in self.blocks], [each.block.size for each in self.blocks]
        )

    @cached_property
    def incidence(self) -> dict[str, sparse.csr_array]:
        """For each predictor, the matrix from effects to cells."""
        matrices = {}
        for name, codes in self.codes.items():
            parts = (
                np.ones(codes.size),
                codes.ravel().astype(np.int64),
                np.arange(len(codes) + 1) * codes.shape[1],
            )
            matrices[name] = sparse.csr_array(parts, shape=(len(codes), len(self.offset)))
        return matrices

    def data(self) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        """The numbers and arrays that the family's graph reads."""
        family = self.plan.family
        numbers = {f"family.{name}": float(getattr(family, name)) for name in family.constants}
        arrays: dict[str, np.ndarray] = {}
        for name, value in family.statistics(
            self.plan.table.for_likelihood, plain=len(self.codes) > 1
        ).items():
            if isinstance(value, At):
                arrays |= {
                    f"{name}.{predictor}": codes[value.cells] for predictor, codes in self.codes.items()
                }
            elif isinstance(value, Dot):
                arrays[f"{name}.dot"] = value.weights @ self.incidence[MEAN]
            elif isinstance(value, ExpSum):
                arrays |= {f"{name}.{key}": part for key, part in self._contract(value.weights).items()}
            elif np.ndim(value):
                arrays[name] = np.asarray(value)
            else:
                numbers[name] = float(value)
        return numbers, arrays

    def _contract(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Split the terms in two, so that each half has few combinations of levels, and sum over their pairs."""
        used = np.flatnonzero(weights)
        codes = self.codes[MEAN][used]
        local = np.asfortranarray(codes - codes.min(axis=0)).astype(np.int64)
        halves = [(np.zeros(len(used), np.int64), np.zeros(1, np.int64), list[int]()) for _ in range(2)]
        for column in np.argsort(-local.max(axis=0), kind="stable"):
            grown = [
                (*group([key, local[:, column]], len(used)), [*chosen, column]) for key, _, chosen in halves
            ]
            side = int(len(grown[1][1]) - len(halves[1][1]) < len(grown[0][1]) - len(halves[0][1]))
            halves[side] = grown[side]
        (row, rows, left), (column_of, columns, right) = sorted(halves, key=lambda half: len(half[1]))
        matrix = sparse.csr_array((weights[used], (row, column_of)), shape=(len(rows), len(columns)))
        return {
            "left": codes[rows][:, left],
            "right": codes[columns][:, right],
            "starts": matrix.indptr.astype(np.uint64),
            "columns": matrix.indices.astype(np.uint32),
            "weights": matrix.data,
        }
