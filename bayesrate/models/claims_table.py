"""Join a table of single claims to the table of their policies."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.data.joining import owners
from bayesrate.data.rules import Checked, Schema, check_rows
from bayesrate.data.source import Data, Source, read
from bayesrate.data.table import Column, LeftOut
from bayesrate.errors import counted


def join_claims(
    policies: Data, claims: Data, *, policy: str, policy_schema: Schema, claim_schema: Schema, invalid: str
) -> tuple[Checked, Checked]:
    """The policies with their counts and amounts from the claims, and the claims in their policies' cells.

    `policy` names the column that both tables have. Each claim is given the position of its policy.
    """
    key = Column(policy, as_is=True)
    count_column = policy_schema.roles["claims"]
    amount_column = policy_schema.roles["amount"]
    policy_columns = [column for column in policy_schema.columns if column.name != amount_column]
    policy_source = read(policies, [key, *policy_columns], optional=[count_column])
    claim_source = read(claims, [key, Column(amount_column, numeric=True)])

    owner = owners(policy_source, claim_source, policy)
    claim_source = _with_layers(claim_source, policy_source, owner, claim_schema)
    claim_rows = check_rows(claim_source, claim_schema, invalid)
    owner = owner[claim_rows.position]
    has_policy = owner >= 0

    policy_count = len(policy_source.frame)
    counts = np.bincount(owner[has_policy], minlength=policy_count).astype(float)
    amounts = np.bincount(owner[has_policy], claim_rows.values["amount"][has_policy], minlength=policy_count)
    frame = policy_source.frame.assign(**{count_column: counts, amount_column: amounts})
    notes = (
        *policy_source.notes,
        *claim_source.notes,
        *_count_notes(policy_source.frame, count_column, counts),
    )
    policy_rows = check_rows(Source(frame, notes), policy_schema, invalid)

    cell_of_policy = np.full(policy_count, -1)
    cell_of_policy[policy_rows.position] = policy_rows.cell
    cell = np.where(has_policy, cell_of_policy[owner], -1)
    has_cell = cell >= 0
    claim_labels = claim_source.frame.index[claim_rows.position]
    left_out = [*claim_rows.left_out, *_without_policy(claim_labels, has_policy, has_cell)]
    marked = tuple(replace(item, reason=f"{item.reason} (claims table)") for item in left_out)
    joined = Checked(policy_rows.cells, cell, claim_rows.values, position=owner, left_out=marked, notes=())
    return policy_rows, joined.take(has_cell)


def _with_layers(claims: Source, policies: Source, owner: np.ndarray, schema: Schema) -> Source:
    """The claims with their policies' deductibles and limits. One with no policy has neither."""
    columns = {}
    for role, if_unmatched in (("deductible", 0.0), ("limit", np.nan)):
        if role in schema.roles:
            name = schema.roles[role]
            columns[name] = np.append(policies.frame[name].to_numpy(), if_unmatched)[owner]
    return replace(claims, frame=claims.frame.assign(**columns))


def _count_notes(policies: pd.DataFrame, column: str, counts: np.ndarray) -> list[str]:
    """A note if the policies have counts of their own that differ from those of the claims table."""
    if column not in policies:
        return []
    differing = int(np.sum(policies[column].to_numpy() != counts))
    if differing == 0:
        return []
    return [
        f"Claim counts come from the claims table. Column {column!r} gives another count for "
        f"{counted(differing, 'policy')}; a counted claim with no cost is not a claim."
    ]


def _without_policy(labels: pd.Index, has_policy: np.ndarray, has_cell: np.ndarray) -> list[LeftOut]:
    """The claims that match no policy, of which the user is warned, and those whose policy was left out."""
    left_out = []
    if not has_policy.all():
        unmatched = LeftOut.of("no matching policy", labels, ~has_policy, invalid=True)
        left_out.append(replace(unmatched, caution=True))
    policy_left_out = has_policy & ~has_cell
    if policy_left_out.any():
        left_out.append(LeftOut.of("a policy that was left out", labels, policy_left_out, invalid=True))
    return left_out
