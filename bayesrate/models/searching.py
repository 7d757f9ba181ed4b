"""`Model.search`: read the offered columns, search each part, and make the model of what was found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, Self

import numpy as np
import pandas as pd

from bayesrate.arguments import column_names, flag, generator
from bayesrate.data.dropping import left_out_cautions
from bayesrate.data.source import Data
from bayesrate.data.table import Table
from bayesrate.errors import SpecError, warn
from bayesrate.families.claim_size import ClaimSize
from bayesrate.models.found import Search
from bayesrate.plan import Plan
from bayesrate.results.layer import LayerColumns
from bayesrate.sampling.progress import progress_bar
from bayesrate.selection.columns import look_at
from bayesrate.selection.search import PartSearch, Progress
from bayesrate.selection.steps import NOT_USED, Step, steps_table
from bayesrate.selection.suspects import as_leak
from bayesrate.terms.base import Term
from bayesrate.threads import one_thread

_MOST_ROWS = 2_000_000
"""A larger table is searched on a random sample of so many rows."""
_WORTH_A_CAP = 4


class Searchable(Protocol):
    """What a search asks of a model."""

    @property
    def _layer_columns(self) -> LayerColumns: ...

    def _term_names(self) -> dict[str, list[str]]: ...

    def _role_of_columns(self) -> dict[str, str]: ...

    def _with_more_terms(self, terms: Mapping[str, Sequence[Term]]) -> Self: ...

    def _tables(self, data: Data, invalid: str, *, claims: Data | None = None) -> dict[str, Table]: ...

    def _plans(self, tables: Mapping[str, Table]) -> dict[str, Plan]: ...


def search(
    model: Searchable,
    data: Data,
    columns: object,
    *,
    seed: int | None,
    progress: bool,
    invalid: str,
    claims: Data | None = None,
) -> Search:
    names = column_names("columns", list(columns) if isinstance(columns, pd.Index | np.ndarray) else columns)
    if not names and not any(model._term_names().values()):
        raise SpecError('Give the columns to choose from, such as ["age", "area"].')
    rng = generator(seed)
    steps: list[Step] = []
    notes: list[str] = []
    found = {}
    with progress_bar(flag("progress", progress)) as show, one_thread():
        plans, refused = _read(model, data, names, invalid, claims)
        usable = [name for name in names if name not in refused]
        layer_columns = [column.name for column in model._layer_columns.columns]
        for position, (part, plan) in enumerate(plans.items()):
            stage = partial(_show_part, show, part, position, len(plans))
            searched = PartSearch(
                part, _sampled(plan, rng), usable, layer_columns, stage, is_one_of_two=len(plans) > 1
            )
            searched.run()
            found[part] = searched.terms
            steps += searched.steps
            notes += _notes(part, plan, searched.large_loss_cost)
    steps += [Step("", NOT_USED, name, reason=refused[name]) for name in names if name in refused]

    cautions = left_out_cautions(plan.table for plan in plans.values())
    cautions += [f"Column {name!r} was not used. {reason}" for name, reason in refused.items()]
    if refused:
        cautions.append("If such a column is a rating factor after all, give it to the model as a term.")
    if cautions:
        warn(" ".join(cautions))
    return Search(model._with_more_terms(found), steps_table(steps), notes)


def _read(
    model: Searchable, data: Data, names: Sequence[str], invalid: str, claims: Data | None
) -> tuple[dict[str, Plan], dict[str, str]]:
    """The plans of the model's own terms on cells that have the other columns too, and why any cannot be used."""
    own = model._term_names()
    in_model = {name for listed in own.values() for name in listed}
    roles = model._role_of_columns()
    refused = {
        name: f"It is the model's {roles[name]}, so it is no characteristic of the risk."
        for name in names
        if name in roles and name not in in_model
    }
    columns = look_at(data, [name for name in names if name not in refused and name not in in_model])
    refused |= columns.refused
    readers = {part: list(columns.readers.values()) for part in own}
    tables = model._with_more_terms(readers)._tables(data, invalid, claims=claims)
    plans = model._plans(tables)
    for name in columns.readers:
        reasons = (as_leak(plan.table.cells[name], plan.table, plan.family) for plan in plans.values())
        if reason := next(filter(None, reasons), None):
            refused[name] = reason
    return plans, refused


def _notes(part: str, plan: Plan, large_loss_cost: float) -> list[str]:
    notes = []
    name = part.replace("_", " ")
    if len(plan.table) > _MOST_ROWS:
        notes.append(f"The {name} was searched on a random {_MOST_ROWS:,} of {len(plan.table):,} rows.")
    can_be_capped = isinstance(plan.family, ClaimSize) or plan.family.compound
    if large_loss_cost > _WORTH_A_CAP and can_be_capped and not plan.table.is_capped:
        notes.append(
            f"A few large claims multiply the variance of the {name} by {large_loss_cost:,.0f}, which hides slight "
            'effects. With cap="auto" on the model, a search may find more.'
        )
    return notes


def _sampled(plan: Plan, rng: np.random.Generator) -> Plan:
    if len(plan.table) <= _MOST_ROWS:
        return plan
    rows = np.sort(rng.choice(len(plan.table), _MOST_ROWS, replace=False))
    return replace(plan, table=plan.table.take(rows))


def _show_part(show: Progress, part: str, position: int, parts: int, stage: str, share: float) -> None:
    show(stage if parts == 1 else f"{stage}: {part}", (position + share) / parts)
