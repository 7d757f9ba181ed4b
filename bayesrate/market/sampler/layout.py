"""From a market's plan to the arrays of a chain."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from scipy import sparse

from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.sampler.parts import ScalarTable, Source, coefficients_of, translation, walks_of
from bayesrate.market.sampler.steps import state
from bayesrate.market.sampler.steps.state import Narrow, Quotes, Tariffs, Wide
from bayesrate.market.structure import FAMILIES_PER_COMPANY, average_design, wide_terms
from bayesrate.market.terms import Departure
from bayesrate.plan import Plan, Planned
from bayesrate.results.predictor import design_matrix
from bayesrate.terms.base import Block


@dataclass(frozen=True)
class Columns:
    """A run of the companies' columns: one block of one departure."""

    key: tuple[str, int]
    """The name of the departure, and the position of the block."""
    block: Block
    design: sparse.csr_array
    """Rows by columns."""
    sd: np.ndarray
    """Companies by columns."""
    market: Planned | None
    """The term whose effects are these very columns, if companies are pooled."""


@dataclass(frozen=True)
class WideSources:
    """Where a wide term's draws belong."""

    key: tuple[str, int]
    """Of the departures."""
    patterns: Sequence[Source]
    levels: Source | None


@dataclass
class Layout:
    """The arrays with which every chain starts. The fields after `plan` are worked out from it."""

    plan: Plan
    runs: list[tuple[Columns, slice]] = field(default_factory=list)
    wide: list[Wide] = field(default_factory=list)
    wide_sources: list[WideSources] = field(default_factory=list)

    def __post_init__(self) -> None:
        table = self.plan.table
        self.family = cast(QuoteErrors, self.plan.family)
        self.companies = len(self.family.companies)
        self.scalars = ScalarTable(self.plan)
        self._market = {each.name: each for each in self.plan.terms if not isinstance(each.term, Departure)}
        self._departures = {
            each.term.term.name if each.term.term else self.plan.terms[0].name: each
            for each in self.plan.terms
            if isinstance(each.term, Departure)
        }
        candidates = [name for name, each in self._departures.items() if _level_block(each) is not None]
        wide_names = wide_terms(self._market.values(), candidates, table)

        company = self.family.row_companies(table)
        within = self._codes(wide_names[0])[table.cell] if wide_names else np.zeros(len(table))
        self.order = np.lexsort([within, company])
        """The table's row for each of the chain's."""
        self._cell = table.cell[self.order]
        self.quotes = self._quotes(company[self.order])
        self.tariffs = self._tariffs(wide_names)
        for name in wide_names:
            self._add_wide(name)
        self.first_wide = self.wide[0] if self.wide else self._no_wide()
        self.narrow, self.narrow_sources = self._narrow()

    def _codes(self, name: str) -> np.ndarray:
        return self._market[name].encoding.design(self.plan.table.cells).codes

    def _design(self, name: str) -> sparse.csr_array:
        encoding = self._market[name].encoding
        return design_matrix(encoding.design(self.plan.table.cells), len(encoding.names))[self._cell]

    def _centre(self, name: str) -> np.ndarray:
        planned = self._market[name]
        return np.broadcast_to(planned.prior.centre, len(planned.encoding.names)).astype(float)

    def _quotes(self, company: np.ndarray) -> Quotes:
        family, table = self.family, self.plan.table
        _, profile = np.unique(family.profile_codes(table.cells)[self._cell], return_inverse=True)
        profiles = int(profile.max()) + 1
        rank = self.companies - 1 if family.rank is None else family.rank
        written = np.log(table.y[self.order] / family.scale)
        return Quotes(
            start=_starts(company, self.companies),
            company=company.astype(np.int64),
            profile=profile.astype(np.int64),
            written=written,
            meant=written.copy(),
            doubt=np.zeros(len(table)),
            y=written.copy(),
            weight=np.ones(len(table)),
            factors=np.zeros((profiles, rank)),
            correlated=np.zeros((self.companies, rank)),
            loadings=np.zeros((self.companies, rank)),
            unique=np.ones(self.companies),
            power=np.zeros(self.companies),
            is_full=family.rank is None,
            is_student=family.student,
        )

    # The companies' columns

    def _columns(self, wide_names: Sequence[str]) -> list[Columns]:
        found = []
        for name, departure in self._departures.items():
            design = self._design(name)
            is_market_term = self.family.pooled or departure.name == self.family.company
            for position, block in enumerate(departure.prior.blocks):
                if not block.size or (name in wide_names and position == _level_block(departure)):
                    continue
                size = block.size // self.companies
                sd = np.broadcast_to(block.sd, block.size).reshape(self.companies, size)
                skipped = int(block.positive)  # A walk's evenness has no effect.
                its_design = design
                if block.basis is not None:
                    its_design = sparse.csr_array(design @ block.basis[: design.shape[1], skipped:size])
                market = self._market[name] if is_market_term else None
                found.append(Columns((departure.name, position), block, its_design, sd[:, skipped:], market))
        return found

    def _tariffs(self, wide_names: Sequence[str]) -> Tariffs:
        found = self._columns(wide_names)
        normal = [run for run in found if not run.block.positive]
        monotone = [run for run in found if run.block.positive]
        steep = self.family.structure.terms
        first_steepness = sum(run.design.shape[1] for run in normal)
        self.steepness_column = {name: first_steepness + i for i, name in enumerate(steep)}
        self._place(normal, 0)
        width = self._place(monotone, first_steepness + len(steep))

        spreads = [self.scalars.of_block(run.block) for run in normal for _ in range(run.design.shape[1])]
        spreads += [self.scalars.place[self.family.structure.spread_name(name)] for name in steep]
        rows = len(self._cell)
        designs = [run.design for run in normal] + [sparse.csr_array(np.ones((rows, len(steep))))]
        columns, entries = _padded(
            [sparse.hstack(designs[:-1]), designs[-1], *(run.design for run in monotone)]
        )
        entries[np.isin(columns, list(self.steepness_column.values()))] = 0.0

        in_columns = {run.market.name for run in found if run.market} | set(wide_names)
        given = [self._design(name) @ self._centre(name) for name in self._market if name not in in_columns]
        walks = [
            (c, place.start, run.block, place.stop - place.start)
            for run, place in self.runs
            for c in range(self.companies)
            if run.block.positive and run.sd[c].any()
        ]
        tariffs = Tariffs(
            columns=columns,
            entries=entries,
            rest=sum(given, np.zeros(rows)),
            market=np.zeros(width),
            own=np.zeros((self.companies, width)),
            sd=np.hstack([*(run.sd for run in normal), np.ones((self.companies, len(steep)))]),
            spread=np.array(spreads, np.int64),
            is_shared=(np.arange(len(spreads)) > 0) & self.family.pooled,
            learned=self.scalars.learned_among(spreads),
            first_steepness=first_steepness,
            family=np.arange(self.companies),
            families=FAMILIES_PER_COMPANY * self.companies,
            individuality=np.ones(self.companies),
            oddness=np.ones(self.companies),
            walks=walks_of(walks, self.scalars),
        )
        for walk, (c, first, _, size) in enumerate(walks):
            tariffs.own[c, first : first + size] = np.exp(tariffs.walks.log_steps[walk, :size])
        return tariffs

    def _place(self, runs: Sequence[Columns], first: int) -> int:
        """Give the runs their columns from `first` on, and return the next."""
        for run in runs:
            self.runs.append((run, slice(first, first + run.design.shape[1])))
            first += run.design.shape[1]
        return first

    # The market's side

    def _narrow(self) -> tuple[Narrow, list[Source]]:
        width = len(self.tariffs.market)
        centre, average, steepness = np.zeros(width), np.zeros(width), np.full(width, -1)
        sources = []
        stretched = []
        for run, place in self.runs:
            if run.market is None:
                continue
            name = run.market.name
            centre[place] = self._centre(name)
            if name in self.steepness_column:
                steepness[place] = self.steepness_column[name]
                average[place] = average_design(run.market.encoding, self.plan.table)
                stretched += [self.steepness_column[name]] * self._can_stretch(name)
            term = self.steepness_column.get(name, -1)
            for position, block in enumerate(run.market.prior.blocks):
                sources.append(Source.of((name, position), block, term, place, width))

        design = sparse.hstack([run.design for run, _ in self.runs if not run.block.positive]).toarray()
        profiles = translation(design, self.quotes.profile, len(self.quotes.factors))
        wide = self.first_wide
        is_even = len(wide.level_sd) > 0 and wide.level_sd.min() == wide.level_sd.max() > 0
        if is_even:
            levels = translation(design, wide.level[wide.cell], len(wide.effects), wide.level_sd[0])
        else:
            levels = state.Translation(np.zeros((0, 1)), np.zeros((0, 1)))
        leading = [state.ONE] * len(profiles.of_groups) + list(wide.levels.spread[:1]) * len(levels.of_groups)
        basis, coefficients, sources = coefficients_of(sources, width, self.scalars, leading)
        narrow = Narrow(
            centre, basis, coefficients, steepness, average, np.array(stretched, np.int64), profiles, levels
        )
        return narrow, sources

    def _can_stretch(self, name: str) -> bool:
        blocks = self._market[name].prior.blocks
        is_held = any(block.positive and block.spread and block.spread.given is not None for block in blocks)
        return name in self.steepness_column and not self._centre(name).any() and not is_held

    def _add_wide(self, name: str) -> None:
        market, departure = self._market[name], self._departures[name]
        count = len(market.encoding.names)
        pairs, cell = np.unique(
            self.quotes.company * count + self._codes(name)[self._cell], return_inverse=True
        )
        company, level = np.divmod(pairs, count)
        cell_at = np.full((self.companies, count), -1)
        cell_at[company, level] = np.arange(len(pairs))
        position = cast(int, _level_block(departure))
        block = departure.prior.blocks[position]

        term = self.steepness_column.get(name, -1)
        own = _level_block(market)
        sources = [
            Source.of((name, i), each, term, slice(0, count), count)
            for i, each in enumerate(market.prior.blocks)
            if i != own
        ]
        basis, patterns, sources = coefficients_of(sources, count, self.scalars)
        own_block = Block(count, sd=0.0) if own is None else market.prior.blocks[own]
        spreads = np.full(count, self.scalars.of_block(own_block))
        levels = state.Coefficients(
            np.zeros(count),
            spreads,
            np.full(count, term),
            self.scalars.learned_among(spreads),
            patterns.walks,
        )
        own_source = (
            None if own is None else Source((name, own), own_block, term, np.arange(count), basis[:0])
        )
        self.wide_sources.append(WideSources((departure.name, position), sources, own_source))
        self.wide.append(
            Wide(
                cell=cell.astype(np.int64),
                added=np.zeros(len(cell)),
                company=company,
                level=level,
                start=_starts(company, self.companies),
                by_level=np.argsort(level, kind="stable"),
                level_start=_starts(level, count),
                cell_at=cell_at,
                sd=np.broadcast_to(block.sd, block.size)
                .reshape(self.companies, count)
                .astype(float, order="C"),
                spread=self.scalars.of_block(block),
                is_shared=self.family.pooled and not self.wide,
                own=np.zeros(len(pairs)),
                prior_mean=np.zeros(len(pairs)),
                prior_variance=np.zeros(len(pairs)),
                steepness=term,
                is_stretched=self._can_stretch(name),
                effects=np.zeros(count),
                centre=self._centre(name),
                basis=basis,
                patterns=patterns,
                level_sd=np.broadcast_to(own_block.sd, count).astype(float),
                levels=levels,
            )
        )

    def _no_wide(self) -> Wide:
        """Stands in for the first wide term where there is none: each row is a cell that adds nothing."""
        rows = len(self._cell)
        no_numbers, no_places = np.zeros(0), np.zeros(0, np.int64)
        basis, nothing, _ = coefficients_of([], 0, self.scalars)
        return Wide(
            cell=np.arange(rows),
            added=no_numbers,
            company=no_places,
            level=no_places,
            start=np.zeros(self.companies + 1, np.int64),
            by_level=no_places,
            level_start=no_places,
            cell_at=np.zeros((0, 0), np.int64),
            sd=basis,
            spread=state.ONE,
            is_shared=False,
            own=np.zeros(rows),
            prior_mean=np.zeros(rows),
            prior_variance=np.zeros(rows),
            steepness=-1,
            is_stretched=False,
            effects=no_numbers,
            centre=no_numbers,
            basis=basis,
            patterns=nothing,
            level_sd=no_numbers,
            levels=nothing,
        )


def _level_block(planned: Planned) -> int | None:
    """The position of the first block that gives each effect a coefficient of its own."""
    blocks = enumerate(planned.prior.blocks)
    return next((position for position, block in blocks if block.basis is None and block.size), None)


def _starts(codes: np.ndarray, count: int) -> np.ndarray:
    """Where each code begins once they are sorted, and then their end."""
    return np.append(0, np.cumsum(np.bincount(codes, minlength=count)))


def _padded(designs: Sequence[sparse.sparray]) -> tuple[np.ndarray, np.ndarray]:
    """The columns and entries of designs side by side, with as many in every row. Padding has an entry of 0."""
    all_columns, all_entries = [], []
    first = 0
    for design in map(sparse.csr_array, designs):
        design.sort_indices()
        counts = np.diff(design.indptr)
        is_used = np.arange(counts.max()) < counts[:, None]
        columns = np.full(is_used.shape, design.shape[1] - 1)
        entries = np.zeros(is_used.shape)
        columns[is_used], entries[is_used] = design.indices, design.data
        all_columns.append(first + columns)
        all_entries.append(entries)
        first += design.shape[1]
    return np.hstack(all_columns).astype(np.uint32), np.hstack(all_entries)
