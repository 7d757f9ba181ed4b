"""Rank fits by how well they predict rows that they have not seen."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.comparison import validation
from bayesrate.comparison.executors import run_all
from bayesrate.comparison.log_density import Detail, ScoredRows
from bayesrate.comparison.loo import Predictive, leave_one_out
from bayesrate.comparison.validation import Scored
from bayesrate.data.source import Data
from bayesrate.errors import DataError, counted, listing
from bayesrate.results.result import Result

type Results = Mapping[Any, Result]
type Compared = tuple[pd.DataFrame, list[str]]
"""The table, and what the user must be warned of."""

_USUAL_REFITS, _MOST_ROWS_TO_REFIT = 20, 50_000
_SMALL = 4.0
"""A difference in elpd below this matters little, and its standard error is not to be trusted."""


def shared_detail(results: Results, seen: Mapping[Any, ScoredRows]) -> Detail:
    """The fullest account of a row that every fit has a density for. Raises if the fits are not comparable."""
    first, *others = results
    for name in others:
        if reason := _obstacle(results[first], results[name], seen[first], seen[name]):
            raise DataError(f"{first!r} and {name!r} cannot be compared: {reason}.")
    one, every = seen[first], list(seen.values())
    if all(_same(one.claims, rows.claims) for rows in every):
        if not any(rows.itemised for rows in every) or all(_same_claims(one, rows) for rows in every):
            return "fitted"
        detail: Detail = "counts"
    else:
        detail = "amount"
    for name, rows in seen.items():
        if rows.compound and not results[name].last.family.additive_rows:
            raise DataError(
                f"{name!r} cannot be compared with these fits: its severity family gives no density for the sum of "
                "several claims. Compare it with FrequencySeverity fits of the same claims, such as a gamma one, "
                "which can in turn be compared with Tweedie; or set their validate() scores side by side."
            )
    return detail


def _same(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    return a is b if a is None or b is None else a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=0)


def _same_claims(one: ScoredRows, other: ScoredRows) -> bool:
    def ordered(rows: ScoredRows) -> np.ndarray:
        return rows.last.total[np.lexsort((rows.last.total, rows.owner))]

    return other.compound and _same(ordered(one), ordered(other))


def _has_mass_at_zero(result: Result) -> bool:
    eta, p = result.first.at_mean(result.cells.iloc[:1])
    outcome = result.first.family.outcome(eta, p, np.full(1, 1e-9 * result.first.family.unit))
    return bool(np.all(outcome.cdf(np.zeros(1)) > outcome.below(np.zeros(1))))


def _obstacle(a: Result, b: Result, one: ScoredRows, other: ScoredRows) -> str | None:
    if difference := validation.same_experience(one, other):
        if one.first.parts is not None or other.first.parts is not None:
            advice = "Pass data=, or fit both on a pandas frame"
            return f"{difference}, as rows were summed to cells before fitting. {advice}"
        return f"{difference}. Fit both to the same outcome of the same rows, in the same order"
    scores = "Set their validate() scores side by side"
    if not all(_same(one.last.extra.get(key), other.last.extra.get(key)) for key in ("floor", "ceiling")):
        return "they treat deductibles or limits differently. Name the same columns in both"
    if not _same(one.total, other.total):
        return f"they cap claims differently, so their densities are of different amounts. {scores}"
    if a.last.family.counts != b.last.family.counts:
        return f"one gives probabilities of whole counts, and the other a density. {scores}"
    if not one.total.all() and _has_mass_at_zero(a) != _has_mass_at_zero(b):
        return f"some rows are zero, and only one of the two gives a zero a probability of its own. {scores}"
    return None


def by_leaving_out(results: Results, *, refits: int | None, seed: int, executor: Executor | None) -> Compared:
    seen = {name: ScoredRows(result.tables) for name, result in results.items()}
    detail = shared_detail(results, seen)
    if refits is None:
        refits = _USUAL_REFITS if len(next(iter(seen.values()))) <= _MOST_ROWS_TO_REFIT else 0
    found = {
        name: leave_one_out(result, detail, refits=refits, seed=seed, executor=executor)
        for name, result in results.items()
    }
    figures = {
        name: {
            "effective_parameters": each.effective_parameters,
            "refitted": each.refitted,
            "unreliable": len(each.unreliable),
        }
        for name, each in found.items()
    }
    return _ranked(results, found, figures, {}, f"Leave-one-out, on {_subject(seen, detail)}.")


def by_folds(results: Results, folds: int, *, seed: int, executor: Executor | None) -> Compared:
    seen = {name: ScoredRows(result.tables) for name, result in results.items()}
    detail, power = shared_detail(results, seen), _shared_power(results)
    fold = validation.assign_folds(next(iter(seen.values())), folds, seed)
    tasks = [t for r in results.values() for t in validation.fold_tasks(r, fold, detail, power, seed)]
    done = run_all(tasks, executor)
    joined = {name: _join(done[i * folds : (i + 1) * folds], fold) for i, name in enumerate(results)}
    cautions = {name: validation.lone_levels(result, fold) for name, result in results.items()}
    return _with_scores(results, joined, power, cautions, f"{folds} folds, on {_subject(seen, detail)}.")


def by_new_data(results: Results, data: Data, claims: Data) -> Compared:
    seen = dict(zip(results, validation.rows_of_each(list(results.values()), data, claims), strict=True))
    detail, power = shared_detail(results, seen), _shared_power(results)
    scored = {name: validation.score(result, seen[name], detail, power) for name, result in results.items()}
    return _with_scores(results, scored, power, {}, f"New data, on {_subject(seen, detail)}.")


def _shared_power(results: Results) -> float:
    powers = {validation.deviance_power(result) for result in results.values()}
    return powers.pop() if len(powers) == 1 else validation.MIDDLE_POWER


def _subject(seen: Mapping[Any, ScoredRows], detail: Detail) -> str:
    rows = next(iter(seen.values()))
    what = "amount" if detail == "amount" else "outcome" if rows.claims is None else "claim count and amount"
    what = "claim count and single claims" if detail == "fitted" and rows.itemised else what
    capped = "" if _same(rows.total, rows.actual) or rows.last.is_layered else ", after the cap"
    return f"the {what} of each of {counted(len(rows), 'row')}{capped}"


def _join(folds: list[Scored], fold: np.ndarray) -> Scored:
    """The deviance is summed. The other scores are averaged, so that no row is ranked against another refit's."""
    elpd, each = np.empty(len(fold)), [scored.predictive for scored in folds]
    for number, predictive in enumerate(each):
        elpd[fold == number] = predictive.elpd
    mcse = float(np.sqrt(sum(one.mcse**2 for one in each)))
    whole = Predictive(elpd, mcse, min(one.draws for one in each), all(one.sound for one in each))
    table = pd.DataFrame([scored.figures for scored in folds])
    figures = {str(name): float(np.average(table[name], weights=table["exposure"])) for name in table}
    return Scored(whole, figures | {"deviance": float(table["deviance"].sum())})


def _with_scores(
    results: Results, scored: Mapping[Any, Scored], power: float, cautions: Mapping[Any, str], method: str
) -> Compared:
    figures = {
        name: {k: v for k, v in each.figures.items() if k not in ("rows", "exposure", "elpd")}
        | {"deviance_power": power}
        for name, each in scored.items()
    }
    return _ranked(
        results, {name: each.predictive for name, each in scored.items()}, figures, cautions, method
    )


def _standard_error(values: np.ndarray) -> float:
    usable = len(values) > 1 and np.isfinite(values).all()
    return float(np.sqrt(len(values) * values.var(ddof=1))) if usable else np.nan


def _ranked(
    results: Results,
    found: Mapping[Any, Predictive],
    figures: Mapping[Any, Mapping[str, Any]],
    cautions: Mapping[Any, str],
    method: str,
) -> Compared:
    names = sorted(found, key=lambda name: -found[name].elpd.sum())
    best, lines = found[names[0]], []
    for name in names:
        each = found[name]
        with np.errstate(invalid="ignore"):
            gap = np.zeros(len(each.elpd)) if each is best else each.elpd - best.elpd
        own = {"elpd": each.elpd.sum(), "se": _standard_error(each.elpd)}
        own |= {"difference": gap.sum(), "difference_se": _standard_error(gap), "mcse": each.mcse}
        lines.append(own | dict(figures[name]))
    table = pd.DataFrame(lines, pd.Index(names, name="model", tupleize_cols=False))
    sentences, warned = [], []
    for name, verdict in zip(names, _verdicts(table), strict=True):
        doubts = " ".join(filter(None, [*_doubts(results[name], found[name]), cautions.get(name)]))
        sentences.append(" ".join(filter(None, [verdict, _labels(results[name], found[name]), doubts])))
        warned += [f"{name!r}: {doubts}"] if doubts else []
    table = table.assign(sentence=sentences)
    table.attrs["method"] = method
    return table, warned


def _verdicts(table: pd.DataFrame) -> list[str]:
    best, close, verdicts = table.index[0], [], []
    for name, line in table.iloc[1:].iterrows():
        gap, error = (
            -line["difference"],
            np.hypot(line["difference_se"], np.hypot(line["mcse"], table["mcse"].iloc[0])),
        )
        size = f"by {gap:,.1f}, with a standard error of {error:,.1f}"
        if not np.isfinite(gap):
            verdicts.append("Cannot be ranked.")
        elif gap < _SMALL or not gap > 2 * error:
            close.append(name)
            why = "too little to matter" if gap < _SMALL else "which chance could explain"
            verdicts.append(f"Behind {best!r} {size}, {why}.")
        else:
            verdicts.append(
                f"Predicts {'clearly' if gap > 4 * error else 'probably'} worse than {best!r}: {size}."
            )
    if not np.isfinite(table["elpd"].iloc[0]):
        return ["Cannot be ranked.", *verdicts]
    lead = f", but the data cannot tell it from {listing(close, quote=True)}" if close else ""
    return [f"Predicts best{lead}." if verdicts else "The only fit given.", *verdicts]


def _labels(result: Result, found: Predictive) -> str:
    labels = []
    if found.refitted:
        labels.append(f"It was refitted without each of {counted(found.refitted, 'influential row')}.")
    if found.draws < result.size:
        labels.append(
            f"Scored on {found.draws:,} of its {result.size:,} draws, "
            f"which leaves an error of about {max(found.mcse, 0.1):,.1f}."
        )
    return " ".join(labels)


def _doubts(result: Result, found: Predictive) -> list[str]:
    doubts = []
    if len(found.unreliable):
        positions = listing(list(result.first.table.position[found.unreliable]))
        doubts.append(
            f"Its score is probably too high: the fit leans so heavily on {counted(len(found.unreliable), 'row')} "
            f"(at position {positions}, counting from 0) that leaving one out cannot be estimated (high Pareto k). "
            f"Pass refits={found.refitted + len(found.unreliable)} or more, or use folds=."
        )
    if impossible := int(np.sum(~np.isfinite(found.elpd))):
        doubts.append(f"It gives no chance at all to what happened in {counted(impossible, 'row')}.")
    if not result.diagnostics.ok:
        doubts.append("The fit did not pass its diagnostics().")
    elif not found.sound:
        doubts.append("A refit did not pass its diagnostics.")
    return doubts
