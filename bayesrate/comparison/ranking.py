"""Rank fits by how well they predict rows that they have not seen."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.comparison import validation
from bayesrate.comparison.executors import run_all
from bayesrate.comparison.loo import Predictive, leave_one_out
from bayesrate.comparison.scored_rows import (
    ScoredRows,
    can_be_refitted,
    describe_detail,
    rows_of_each,
    shared_detail,
)
from bayesrate.comparison.tempered import is_tempered
from bayesrate.comparison.validation import Scored
from bayesrate.data.source import Data
from bayesrate.errors import counted, listing
from bayesrate.results.result import Result

type Results = Mapping[str, Result]
type Compared = tuple[pd.DataFrame, list[str]]
"""The table, and what the user must be warned of."""

_USUAL_REFITS = 20
_MOST_ROWS_TO_REFIT = 50_000
"""By default. Above this, each refit is slow."""
_SMALL = 4.0
"""A difference in elpd below this matters little, and its standard error is not to be trusted."""
_PROBABLY = 2
_CLEARLY = 4
"""Both in standard errors of a difference."""
_FORGONE_MARGIN = 2
"""What a robust fit forgoes is only estimated, so it may explain a gap of this many times as much."""
_LEAST_ERROR_SHOWN = 0.1
"""So that an error never reads as 0.0."""
_UNRANKED = "Cannot be ranked."


@dataclass(frozen=True)
class _Entry:
    """One fit in the ranking."""

    name: str
    result: Result
    predictive: Predictive
    figures: Mapping[str, float]
    """The columns that belong to this way of comparing."""
    cautions: Sequence[str] = ()


# The three ways to compare


def by_leaving_out(results: Results, *, refits: int | None, seed: int, executor: Executor | None) -> Compared:
    rows = {name: ScoredRows(result.tables) for name, result in results.items()}
    first_rows = next(iter(rows.values()))
    detail = shared_detail(results, rows)
    if refits is None:
        refits = _USUAL_REFITS if len(first_rows) <= _MOST_ROWS_TO_REFIT else 0
    entries = []
    for name, result in results.items():
        predictive = leave_one_out(result, detail, refits=refits, seed=seed, executor=executor)
        figures = {
            "effective_parameters": predictive.effective_parameters,
            "refitted": predictive.refitted,
            "unreliable": len(predictive.unreliable),
        }
        entries.append(_Entry(name, result, predictive, figures))
    return _ranked(entries, f"Leave-one-out, on {describe_detail(first_rows, detail)}.")


def by_folds(results: Results, folds: int, *, seed: int, executor: Executor | None) -> Compared:
    rows = {name: ScoredRows(result.tables) for name, result in results.items()}
    first_rows = next(iter(rows.values()))
    detail = shared_detail(results, rows)
    power = _shared_power(results)
    fold = validation.assign_folds(first_rows, folds, seed)
    tasks = []
    for result in results.values():
        tasks += validation.fold_tasks(result, fold, detail, power, seed)
    scored_folds = run_all(tasks, executor)
    entries = []
    for position, (name, result) in enumerate(results.items()):
        scored = _joined(scored_folds[position * folds : (position + 1) * folds], fold)
        figures = scored.metrics | {"deviance_power": power}
        cautions = validation.lone_level_cautions(result, fold)
        entries.append(_Entry(name, result, scored.predictive, figures, cautions))
    return _ranked(entries, f"{folds} folds, on {describe_detail(first_rows, detail)}.")


def by_new_data(results: Results, data: Data, claims: Data | None) -> Compared:
    rows = dict(zip(results, rows_of_each(list(results.values()), data, claims), strict=True))
    first_rows = next(iter(rows.values()))
    detail = shared_detail(results, rows)
    power = _shared_power(results)
    entries = []
    for name, result in results.items():
        scored = validation.score(result, rows[name], detail, power)
        entries.append(_Entry(name, result, scored.predictive, scored.metrics | {"deviance_power": power}))
    return _ranked(entries, f"New data, on {describe_detail(first_rows, detail)}.")


def _shared_power(results: Results) -> float:
    powers = {validation.deviance_power(result) for result in results.values()}
    return powers.pop() if len(powers) == 1 else validation.MIDDLE_POWER


def _joined(folds: Sequence[Scored], fold: np.ndarray) -> Scored:
    """The deviance is summed. The other scores are averaged, so that no row is ranked against another refit's."""
    elpd = np.empty(len(fold))
    for number, scored in enumerate(folds):
        elpd[fold == number] = scored.predictive.elpd
    predictive = Predictive(
        elpd,
        mcse=float(np.sqrt(sum(scored.predictive.mcse**2 for scored in folds))),
        draws=min(scored.predictive.draws for scored in folds),
        sound=all(scored.predictive.sound for scored in folds),
        forgone=sum(scored.predictive.forgone for scored in folds),
    )
    exposures = [scored.exposure for scored in folds]
    by_fold = pd.DataFrame([scored.metrics for scored in folds])
    metrics = {str(name): float(np.average(by_fold[name], weights=exposures)) for name in by_fold}
    metrics["deviance"] = float(by_fold["deviance"].sum())
    return Scored(predictive, sum(exposures), metrics)


# The table and its sentences


def _ranked(entries: Sequence[_Entry], method: str) -> Compared:
    entries = sorted(entries, key=lambda entry: -entry.predictive.elpd.sum())
    names = pd.Index([entry.name for entry in entries], name="model", tupleize_cols=False)
    table = pd.DataFrame([_line(entry, best=entries[0]) for entry in entries], names)
    sentences = []
    cautions = []
    for entry, verdict in zip(entries, _verdicts(table, entries), strict=True):
        doubts = _doubts(entry)
        sentences.append(
            " ".join([verdict, *_settled_by_one_row(entry, entries[0]), *_remarks(entry), *doubts])
        )
        if doubts:
            cautions.append(f"{entry.name!r}: {' '.join(doubts)}")
    table["sentence"] = sentences
    table.attrs["method"] = method
    return table, cautions


def _line(entry: _Entry, best: _Entry) -> dict[str, float]:
    elpd = entry.predictive.elpd
    with np.errstate(invalid="ignore"):
        difference = np.zeros(len(elpd)) if entry is best else elpd - best.predictive.elpd
    return {
        "elpd": elpd.sum(),
        "se": _standard_error_of_sum(elpd),
        "difference": difference.sum(),
        "difference_se": _standard_error_of_sum(difference),
        "mcse": entry.predictive.mcse,
        **entry.figures,
    }


def _standard_error_of_sum(values: np.ndarray) -> float:
    if len(values) < 2 or not np.isfinite(values).all():
        return np.nan
    return float(np.sqrt(len(values) * values.var(ddof=1)))


def _verdicts(table: pd.DataFrame, entries: Sequence[_Entry]) -> list[str]:
    """For each line of a table that has the best first."""
    best = table.index[0]
    best_mcse = table["mcse"].iloc[0]
    close_rivals = []
    verdicts = []
    for (name, line), entry in zip(table.iloc[1:].iterrows(), entries[1:], strict=True):
        gap = -line["difference"]
        error = np.hypot(line["difference_se"], np.hypot(line["mcse"], best_mcse))
        size = f"by {gap:,.1f}, with a standard error of {error:,.1f}"
        if not np.isfinite(gap):
            verdicts.append(_UNRANKED)
        elif gap < _SMALL:
            close_rivals.append(name)
            verdicts.append(f"Behind {best!r} {size}, too little to matter.")
        elif gap < _FORGONE_MARGIN * _handicap(entry, entries[0]):
            close_rivals.append(name)
            verdicts.append(
                f"Behind {best!r} {size}, which is no reason to drop robust=True: the score takes no account "
                "of whose ranges hold, and gives about so much to a fit that trusts its family."
            )
        elif gap > _CLEARLY * error:
            verdicts.append(f"Predicts clearly worse than {best!r}: {size}.")
        elif gap > _PROBABLY * error:
            verdicts.append(f"Predicts probably worse than {best!r}: {size}.")
        else:
            close_rivals.append(name)
            verdicts.append(f"Behind {best!r} {size}, which chance could explain.")

    if not np.isfinite(table["elpd"].iloc[0]):
        of_best = _UNRANKED
    elif len(table) == 1:
        of_best = "The only fit given."
    elif close_rivals:
        of_best = f"Predicts best, but the data cannot tell it from {listing(close_rivals, quote=True)}."
    else:
        of_best = "Predicts best."
    return [of_best, *verdicts]


def _handicap(entry: _Entry, best: _Entry) -> float:
    """What a robust fit is behind by for that alone, if the best fit is not robust."""
    is_trusting = any(part.overdispersion is None for part in best.result.parts.values())
    return entry.predictive.forgone - best.predictive.forgone if is_trusting else 0.0


def _settled_by_one_row(entry: _Entry, best: _Entry) -> list[str]:
    """A sentence if the two would change places without one row, as a large claim can make them."""
    if entry is best or not (is_tempered(entry.result) or is_tempered(best.result)):
        return []
    with np.errstate(invalid="ignore"):
        behind = best.predictive.elpd - entry.predictive.elpd
    if not _SMALL <= behind.sum() < behind.max():
        return []
    return [
        f"One row settles that order: without it, this fit is ahead by {behind.max() - behind.sum():,.1f}."
    ]


def _remarks(entry: _Entry) -> list[str]:
    """How the score was made, where that is not the usual way."""
    predictive = entry.predictive
    remarks = []
    if predictive.refitted:
        remarks.append(f"It was refitted without each of {counted(predictive.refitted, 'influential row')}.")
    if predictive.draws < entry.result.size:
        remarks.append(
            f"Scored on {predictive.draws:,} of its {entry.result.size:,} draws, "
            f"which leaves an error of about {max(predictive.mcse, _LEAST_ERROR_SHOWN):,.1f}."
        )
    return remarks


def _doubts(entry: _Entry) -> list[str]:
    """Why the score may be wrong. The user is warned of these."""
    predictive = entry.predictive
    doubts = []
    unreliable = len(predictive.unreliable)
    if unreliable:
        positions = listing(list(entry.result.first.table.position[predictive.unreliable]))
        way_out = f"Use folds=, or in br.compare pass refits={predictive.refitted + unreliable} or more."
        if not can_be_refitted(entry.result):
            way_out = "Compare the whole FrequencySeverity fits, which can be refitted."
        doubts.append(
            f"Its score is probably too high: the fit leans so heavily on {counted(unreliable, 'row')} "
            f"(at position {positions}, counting from 0) that leaving one out cannot be estimated (high Pareto k). "
            f"{way_out}"
        )
    impossible = int(np.sum(~np.isfinite(predictive.elpd)))
    if impossible:
        doubts.append(f"It gives no chance at all to what happened in {counted(impossible, 'row')}.")
    if not entry.result.diagnostics.ok:
        doubts.append("The fit did not pass its diagnostics().")
    elif not predictive.sound:
        doubts.append("A refit did not pass its diagnostics.")
    return [*doubts, *entry.cautions]
