"""A plan as flat arrays, the same in kind for every set of terms.

Coefficients are independent normals of scale 1 or of a learned spread, but for a monotone term's steps. They map
linearly to one vector of effects, and a cell's predictor is the sum of the effects that its row of codes lists.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesrate.families.base import At, Dot, ExpSum, RiskSum, Statistics
from bayesrate.passes.coded import CodedMatrix
from bayesrate.plan import MEAN, Plan, Planned
from bayesrate.sampling.contraction import contract, contract_risk, contract_with_known
from bayesrate.terms.base import Block

NO_SPREAD = -1
"""As a position among the scalars, it finds a spread of 1 that is put after them."""


@dataclass(frozen=True)
class Placed:
    """A block, and where its coefficients are."""

    planned: Planned
    position: int
    """Among the blocks of its term."""
    start: int
    """The position of its first coefficient among all of the plan's."""
    spread: int
    """The position of its spread among the plan's scalars, or `NO_SPREAD`."""

    @property
    def block(self) -> Block:
        return self.planned.prior.blocks[self.position]

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.block.size)

    def to_effects(self) -> sparse.csr_array:
        """The matrix from its coefficients to its term's effects."""
        sd = sparse.diags_array(np.broadcast_to(self.block.sd, self.block.size).astype(float))
        if self.block.basis is None:
            return sd.tocsr()
        return sparse.csr_array(self.block.basis) @ sd


@dataclass(frozen=True)
class Walk:
    """The positions of one monotone term's coefficients."""

    evenness: int
    steps: np.ndarray


@dataclass(frozen=True)
class _Section:
    """A stretch of the vector of effects, from which every cell takes one."""

    predictor: str
    codes: np.ndarray
    """The effect that each cell takes, counted from the start of the section."""
    offset: np.ndarray
    """The effects when every coefficient is zero."""
    matrix: sparse.csr_array
    """From the term's effects to the section's."""
    blocks: Sequence[Placed]


class Layout:
    """The effects are ``offset + to_effects @ coefficients``, and `codes` lists each cell's, by predictor."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.blocks = _place_blocks(plan)
        self.size = sum(placed.block.size for placed in self.blocks)
        self.known: np.ndarray | None = None
        """Each cell's sum of the terms that are known numbers, such as offsets. They are not among the effects."""
        sections = []
        for planned in plan.terms:
            if _is_known_number(planned):
                self._add_known(planned)
                continue
            blocks = [placed for placed in self.blocks if placed.planned is planned]
            sections += _sections(plan, planned, blocks)
        self.offset = np.concatenate([section.offset for section in sections])
        self._sections = sections
        self.codes = _stack_codes(sections, plan.predictors)
        self.to_effects = _stack_maps(sections, self.size)

    def _add_known(self, planned: Planned) -> None:
        design = planned.encoding.design(self.plan.table.cells)
        assert design.matrix is not None
        effect = (design.matrix @ np.broadcast_to(planned.prior.centre, design.matrix.shape[1]))[design.codes]
        self.known = effect if self.known is None else self.known + effect

    @cached_property
    def spread(self) -> np.ndarray:
        """For each coefficient, the position of its spread among the scalars, or `NO_SPREAD`."""
        spread = np.repeat(
            [placed.spread for placed in self.blocks], [placed.block.size for placed in self.blocks]
        )
        spread[[walk.evenness for walk in self.walks]] = NO_SPREAD
        return spread

    @cached_property
    def walks(self) -> list[Walk]:
        walks = []
        for placed in self.blocks:
            if placed.block.positive:
                coefficients = np.arange(self.size)[placed.span].reshape(placed.block.walks, -1)
                walks += [Walk(int(own[0]), own[1:]) for own in coefficients]
        return walks

    @cached_property
    def positive(self) -> np.ndarray:
        """For each coefficient, whether it is a step of a monotone term."""
        is_step = np.zeros(self.size, bool)
        for walk in self.walks:
            is_step[walk.steps] = True
        return is_step

    @property
    def has_other_predictors(self) -> bool:
        """Whether some parameter besides the mean has terms."""
        return len(self.codes) > 1

    @cached_property
    def incidence(self) -> dict[str, sparse.csr_array]:
        """For each predictor, the matrix from effects to cells."""
        matrices = {}
        for predictor, codes in self.codes.items():
            cells, per_cell = codes.shape
            columns = codes.ravel().astype(np.int64)
            row_starts = np.arange(cells + 1) * per_cell
            matrices[predictor] = sparse.csr_array(
                (np.ones(codes.size), columns, row_starts), shape=(cells, len(self.offset))
            )
        return matrices

    def effects(self, coefficients: np.ndarray) -> np.ndarray:
        return self.offset + self.to_effects @ coefficients

    def to_cells(self, effects: np.ndarray, predictor: str = MEAN) -> np.ndarray:
        """The `incidence` times a vector of effects."""
        from bayesrate.passes.tables import to_cells

        return to_cells(effects, self.codes[predictor].T)

    def from_cells(self, values: np.ndarray) -> np.ndarray:
        """A value for each cell, times the mean's `incidence`."""
        from bayesrate.passes.tables import to_levels

        return to_levels(np.ascontiguousarray(values, float), self.codes[MEAN].T, len(self.offset))

    def predictor(self, effects: np.ndarray) -> np.ndarray:
        """Of each cell's mean."""
        eta = self.to_cells(effects)
        return eta if self.known is None else eta + self.known

    def information(self, about_cells: Mapping[str, np.ndarray | sparse.csr_array]) -> sparse.csr_array:
        """About the coefficients, from that about each predictor: a vector, or a matrix if cells are correlated."""
        used = self._cells_with_rows
        total = sparse.csr_array((self.size, self.size))
        for predictor, values in about_cells.items():
            of_used = values[used][:, used] if sparse.issparse(values) else values[used]
            total += self._designs[predictor].crossed(of_used)
        return total

    @cached_property
    def _cells_with_rows(self) -> np.ndarray | slice:
        cell_rows = self.plan.table.cell_rows
        return slice(None) if cell_rows.all() else np.flatnonzero(cell_rows)

    @cached_property
    def _designs(self) -> dict[str, CodedMatrix]:
        """For each predictor, the matrix from the coefficients to the cells that have rows."""
        terms = defaultdict(list)
        start = 0
        for section in self._sections:
            stop = start + len(section.offset)
            codes = section.codes[self._cells_with_rows]
            terms[section.predictor].append((codes, self.to_effects[start:stop]))
            start = stop
        return {predictor: CodedMatrix(own) for predictor, own in terms.items()}

    @cached_property
    def statistics(self) -> Statistics:
        return self.plan.family.statistics(self.plan.table.for_likelihood, plain=self.has_other_predictors)

    def data(self) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        """The numbers and arrays that the family's graph reads, under the names that `graph.py` looks for."""
        family = self.plan.family
        numbers = {f"family.{name}": value for name, value in family.constant_values().items()}
        arrays: dict[str, np.ndarray] = {}
        for name, value in self.statistics.items():
            if isinstance(value, At):
                for predictor, codes in self.codes.items():
                    arrays[f"{name}.{predictor}"] = codes[value.cells]
                if self.known is not None:
                    arrays[f"{name}.known"] = self.known[value.cells]
            elif isinstance(value, Dot):
                arrays[f"{name}.dot"] = self.from_cells(value.weights)
                if self.known is not None:
                    numbers[f"{name}.known"] = float(value.weights @ self.known)
            elif isinstance(value, ExpSum | RiskSum):
                numbers[f"{name}.given"] = 0.0
                for part, array in self._contracted(value).items():
                    arrays[f"{name}.{part}"] = array
            elif np.ndim(value) > 0:
                arrays[name] = np.asarray(value)
            else:
                numbers[name] = float(value)
        return numbers, arrays

    def _contracted(self, wanted: ExpSum | RiskSum) -> dict[str, np.ndarray]:
        if isinstance(wanted, RiskSum):
            return contract_risk(self.codes[MEAN], wanted, self.known)
        if self.known is None:
            return contract(self.codes[MEAN], wanted.weights)
        return contract_with_known(self.codes[MEAN], wanted, self.known, effects=len(self.offset))


def _is_known_number(planned: Planned) -> bool:
    return planned.predictor == MEAN and planned.term.is_given and planned.encoding.is_curve


def _place_blocks(plan: Plan) -> list[Placed]:
    """Every block that has coefficients, end to end."""
    scalar_positions = {scalar.name: position for position, scalar in enumerate(plan.scalars)}
    placed = []
    start = 0
    for planned in plan.terms:
        for position, block in enumerate(planned.prior.blocks):
            if block.size == 0:
                continue
            spread = NO_SPREAD if block.spread is None else scalar_positions[block.spread.name]
            placed.append(Placed(planned, position, start, spread))
            start += block.size
    return placed


def _sections(plan: Plan, planned: Planned, blocks: Sequence[Placed]) -> list[_Section]:
    """Blocks with a basis share their effects. One without keeps its own, so its rows stay short."""
    with_basis = [placed for placed in blocks if placed.block.basis is not None]
    lots = [[placed] for placed in blocks if placed.block.basis is None]
    if with_basis or not lots:  # A term with no coefficients still needs a section for its centre.
        lots.insert(0, with_basis)
    design = planned.encoding.design(plan.table.cells)
    count = len(planned.encoding.names)
    matrix = sparse.eye_array(count, format="csr") if design.matrix is None else design.matrix
    codes = design.codes.astype(np.min_scalar_type(matrix.shape[0]))
    sections = []
    for number, lot in enumerate(lots):
        centre = planned.prior.centre if number == 0 else 0.0
        offset = matrix @ np.broadcast_to(centre, count)
        sections.append(_Section(planned.predictor, codes, offset, matrix, lot))
    return sections


def _stack_codes(sections: Sequence[_Section], predictors: Sequence[str]) -> dict[str, np.ndarray]:
    """For each predictor, cells by sections: positions in the whole vector of effects. Stored by columns."""
    starts = np.cumsum([0, *(len(section.offset) for section in sections)])
    stacked = {}
    for predictor in predictors:
        own = [number for number, section in enumerate(sections) if section.predictor == predictor]
        columns = np.empty((len(own), len(sections[0].codes)), np.uint32)
        for column, number in zip(columns, own, strict=True):
            np.add(sections[number].codes, np.uint32(starts[number]), out=column)
        stacked[predictor] = columns.T
    return stacked


def _stack_maps(sections: Sequence[_Section], coefficients: int) -> sparse.csr_array:
    """The matrix from all the coefficients to all the effects."""
    rows = []
    columns = []
    entries = []
    first_effect = 0
    for section in sections:
        for placed in section.blocks:
            piece = (section.matrix @ placed.to_effects()).tocoo()
            rows.append(piece.row + first_effect)
            columns.append(piece.col + placed.start)
            entries.append(piece.data)
        first_effect += len(section.offset)
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(entries), places), shape=(first_effect, coefficients))
