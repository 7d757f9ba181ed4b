"""What the command line prints about a fit."""

import pandas as pd

from bayesrate.cli.terminal import show, show_table
from bayesrate.errors import counted
from bayesrate.fit import Fit
from bayesrate.indication import Indication
from bayesrate.output.words import cap_sentences, scatter_sentences
from bayesrate.tariff.steering import steered_levels, strongest_first

_MOST_LEVELS = 60
"""The levels of each term that are printed."""
_MOST_STEERED = 10


def show_fit(fit: Fit) -> None:
    """Print the relativities, the parameters, and what a reader should know of them."""
    relativities = fit.relativities()
    shown = _rows_to_show(relativities)
    if "steered_by" in shown:  # A market's table has none.
        shown = shown.assign(steered=shown["steered_by"] != "").drop(columns="steered_by")
    print("\nRelativities: posterior means and 90% intervals\n")
    show_table(shown.drop(columns=_columns_to_hide(shown)))
    show_table(fit.parameters().rename_axis("parameter").reset_index(), aligned=False)
    for remark in dict.fromkeys(_remarks(fit, relativities, len(shown))):
        show(remark)
    print()


def show_indication(indication: Indication) -> None:
    """Print the change in rates that is needed, and what it rests on."""
    summary, notes = indication._paragraphs()
    show(summary.replace("−", "-"))
    print()
    show_table(indication.causes.reset_index())
    show(notes)
    print()


def describe_sampling(fit: Fit) -> str:
    diagnostics = fit.diagnostics()
    figures = (
        f"{counted(diagnostics.divergences, 'divergence')}, R-hat at most {diagnostics.max_rhat:.3f}, "
        f"effective sample size at least {diagnostics.min_ess:,.0f} ({diagnostics.sampler}, seed {fit.seed})."
    )
    return " ".join([figures, *diagnostics.problems])


def _rows_to_show(relativities: pd.DataFrame) -> pd.DataFrame:
    """The first levels of each term; of a market, only those of its first company."""
    if "company" in relativities and len(relativities):
        company = relativities["company"]
        relativities = relativities[company == company.iloc[0]]
    return relativities.groupby("term", sort=False).head(_MOST_LEVELS)


def _columns_to_hide(relativities: pd.DataFrame) -> list[str]:
    hidden = [name for name in relativities if name.endswith(("_lower", "_upper"))]  # To fit 80 columns.
    marks = [name for name in ("thin", "steered") if name in relativities]
    return hidden + [name for name in marks if not relativities[name].any()]


def _steering(fit: Fit) -> list[str]:
    steered = strongest_first(steered_levels(fit._result))
    remarks = []
    for level in steered[:_MOST_STEERED]:
        name = f"{level.term} {level.level}"
        if level.is_base:
            name += ", the base of every other level,"
        remarks.append(f"Steered: the rate of {name} is about {level.fall:.0%} lower without {level.named}.")
    if len(steered) > _MOST_STEERED:
        remarks.append("Column steered_by of relativities.csv has the other steered levels.")
    return remarks


def _remarks(fit: Fit, relativities: pd.DataFrame, shown: int) -> list[str]:
    remarks = []
    if fit.base:
        base_levels = ", ".join(f"{term} {level}" for term, level in fit.base.items())
        remarks.append(f"Base: {base_levels}.")
    if shown < len(relativities):
        remarks.append(
            f"{shown:,} of {len(relativities):,} relativities are shown. relativities.csv has them all."
        )
    if "note" in relativities.attrs:
        remarks.append(relativities.attrs["note"])
    for rows in fit._result.left_out:
        if not rows.caution:  # The notes have those.
            remarks.append(f"Left out for having {rows.reason}: {counted(rows.count, 'row')}.")
    learns_form = fit._result.first.family.link_power is None
    if learns_form:
        remarks += list(fit.forms()["sentence"])
    remarks += [*_steering(fit), *scatter_sentences(fit._result), *cap_sentences(fit._result)]
    return [*remarks, *fit.notes, f"Sampling: {describe_sampling(fit)}"]
