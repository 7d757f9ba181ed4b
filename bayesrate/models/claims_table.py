"""Join a table of single claims to the table of their policies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrate.data.dropping import Book
from bayesrate.data.joining import Matches, match_claims
from bayesrate.data.keys import advice_on_absent, advice_on_repeats
from bayesrate.data.outcomes import nil_claims_note
from bayesrate.data.recoveries import net_recoveries
from bayesrate.data.rules import Checked, Finding, Schema, check_rows
from bayesrate.data.source import Data, Source, read
from bayesrate.data.table import Column, LeftOut
from bayesrate.errors import DataError, counted
from bayesrate.files.totals import Figures
from bayesrate.models.severity import is_at_limit

_NO_POLICY = "no matching policy"


def join_claims(
    policies: Data,
    claims: Data,
    *,
    key: Sequence[str],
    policy_schema: Schema,
    claim_schema: Schema,
    invalid: str,
) -> tuple[Checked, Checked]:
    """The policies with their counts and amounts from the claims, and the claims in their policies' cells.

    `key` names the columns that both tables have. Each claim is given the position of its policy.
    """
    policy_source = _read_policies(policies, key, policy_schema)
    claim_source = _read_claims(claims, policies, key, claim_schema)
    matches = match_claims(policy_source.frame, claim_source.frame, key)
    faults = [Finding(matches.is_blank, "no policy identifier", key, "Fill them in")]
    if matches.is_repeated.any():
        advice = "Tell them apart"
        if invalid != "drop":  # To say how takes every column of both tables.
            advice = advice_on_repeats(policies, claims, key, policy_schema.roles.values())
        problem = "the same identifier as another"
        faults.append(Finding(matches.is_repeated, problem, key, advice, by_outcome=True))

    claim_source = _with_layers(claim_source, policy_source, matches.owner, claim_schema)
    claim_rows = _checked_claims(claim_source, matches, claim_schema, invalid)
    owner = matches.owner[claim_rows.position]
    policy_source = _with_claims(policy_source, owner, claim_rows.values["amount"], policy_schema)
    policy_rows = check_rows(policy_source, policy_schema, invalid, also=faults)

    cell_of_policy = np.full(len(policy_source.frame), -1)
    cell_of_policy[policy_rows.position] = policy_rows.cell
    cell = cell_of_policy[owner]
    left_out = list(claim_rows.left_out)
    if np.any(cell < 0):
        labels = claim_source.frame.index[claim_rows.position]
        left_out.append(LeftOut.of("a policy that was left out", labels, cell < 0, invalid=True))
    marked = tuple(replace(item, reason=f"{item.reason} (claims table)") for item in left_out)
    joined = replace(claim_rows, cells=policy_rows.cells, cell=cell, position=owner, left_out=marked)
    return policy_rows, joined.take(cell >= 0)


def _read_policies(policies: Data, key: Sequence[str], schema: Schema) -> Source:
    """They need no counts, and their amounts are not read."""
    columns = [Column(name, as_is=True) for name in key]
    columns += [column for column in schema.columns if column.name != schema.roles["amount"]]
    return read(policies, columns, optional=[schema.roles["claims"]], judge=Figures.of(schema.roles))


def _read_claims(claims: Data, policies: Data, key: Sequence[str], schema: Schema) -> Source:
    columns = [*(Column(name, as_is=True) for name in key), Column(schema.roles["amount"], numeric=True)]
    source = read(claims, columns, optional=key[1:], judge=Figures.of(schema.roles))
    for name in key:
        if name not in source.frame:
            advice = advice_on_absent(name, policies, claims, key)
            raise DataError(f"The claims table has no column {name!r}, which policy= names. {advice}.")
    return source


def _with_layers(claims: Source, policies: Source, owner: np.ndarray, schema: Schema) -> Source:
    """The claims with their policies' deductibles and limits. One with no policy has neither."""
    columns = {}
    for role, if_unmatched in (("deductible", 0.0), ("limit", np.nan)):
        if role in schema.roles:
            name = schema.roles[role]
            columns[name] = np.append(policies.frame[name].to_numpy(), if_unmatched)[owner]
    return replace(claims, frame=claims.frame.assign(**columns))


def _checked_claims(claims: Source, matches: Matches, schema: Schema, invalid: str) -> Checked:
    """The claims that have a policy and a cost, net of recoveries."""
    has_policy = (matches.owner >= 0) & ~claims.totals.is_total
    is_recovery = (claims.frame[schema.roles["amount"]].between(-np.inf, 0, inclusive="neither")).to_numpy()
    unmatched = Finding(~has_policy, _NO_POLICY)
    netted = _netted(claims, matches.owner, has_policy, schema)
    nil_claims = int(np.sum(has_policy & (netted.frame[schema.roles["amount"]] == 0)))
    try:
        rows = check_rows(
            netted, schema, invalid, [unmatched, Finding(is_recovery, "a recovery, now netted")]
        )
    except DataError as error:
        raise DataError(f"In the claims table: {error}") from None
    if nil_claims:
        rows = rows.noting(nil_claims_note(nil_claims))

    # Leaving these out is right if their exposure is missing too. Only the user can know, and so is warned.
    is_unmatched = ~has_policy & ~claims.totals.is_total
    shares = Book(claims, schema.roles, ~claims.totals.is_total).shares(is_unmatched)
    caution = shares.given_to(replace(claims.left_out(_NO_POLICY, is_unmatched, invalid=True), caution=True))
    return replace(
        rows, left_out=tuple(caution if item.reason == _NO_POLICY else item for item in rows.left_out)
    )


def _netted(claims: Source, owner: np.ndarray, has_policy: np.ndarray, schema: Schema) -> Source:
    column = schema.roles["amount"]
    amounts = claims.frame[column].to_numpy(copy=True)
    at_limit = np.zeros(len(amounts), bool)
    if "limit" in schema.roles:
        at_limit = is_at_limit(amounts, claims.frame[schema.roles["limit"]].to_numpy())
    net = net_recoveries(amounts[has_policy], owner[has_policy], is_fixed=at_limit[has_policy], column=column)
    amounts[has_policy] = net.amounts
    return replace(claims, frame=claims.frame.assign(**{column: amounts}), notes=(*claims.notes, *net.notes))


def _with_claims(policies: Source, owner: np.ndarray, amounts: np.ndarray, schema: Schema) -> Source:
    """The policies with the number and the cost of their claims."""
    count_column = schema.roles["claims"]
    counts = np.bincount(owner, minlength=len(policies.frame)).astype(float)
    costs = np.bincount(owner, amounts, minlength=len(policies.frame))
    frame = policies.frame.assign(**{count_column: counts, schema.roles["amount"]: costs})
    is_policy = ~policies.totals.is_total
    notes = _count_notes(policies.frame[is_policy], count_column, counts[is_policy])
    return replace(policies, frame=frame, notes=(*policies.notes, *notes))


def _count_notes(policies: pd.DataFrame, column: str, counts: np.ndarray) -> list[str]:
    """A note if the policies have counts of their own that differ from those of the claims table."""
    if column not in policies:
        return []
    differing = int(np.sum(policies[column].fillna(0).round().to_numpy() != counts))
    if differing == 0:
        return []
    return [
        f"Claim counts come from the claims table. Column {column!r} gives another count for "
        f"{counted(differing, 'policy')}; a counted claim with no cost is not a claim."
    ]
