"""The report's appendix: what an actuary needs to review the fit and to repeat it."""

from collections.abc import Sequence

import pandas as pd

from bayesrate.checks.convergence import LEAST_ESS, MOST_RHAT
from bayesrate.data.table import LeftOut
from bayesrate.errors import counted, listing
from bayesrate.output.display import versions
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, amounts, decimals
from bayesrate.results.result import Result
from bayesrate.tariff.parameters import parameters

_MOST_PARAMETERS = 80
_SIGNIFICANT_FIGURES = 4
_MOST_PLACES_OF_SHARE = 4
"""For the share that is out of a transform's range, which can be tiny."""
_MOST_ROW_LABELS = 10


def model(findings: Findings) -> Section:
    result = findings.result
    priors = result.model.prior_table().reset_index().astype(str).rename(columns=str.capitalize)
    blocks: list[Content] = [
        repr(result.model),
        Heading("Priors"),
        HtmlTable(priors, most=_MOST_PARAMETERS, words=list(priors)),
        Heading("Parameters"),
        _parameter_table(result),
    ]
    return Section("model", "The model", blocks)


def _parameter_table(result: Result) -> HtmlTable:
    rows = []
    for name, estimate in parameters(result, PROB).iterrows():
        places = decimals(estimate["mean"], _SIGNIFICANT_FIGURES)
        if str(name).endswith("out_of_range"):
            places = min(places, _MOST_PLACES_OF_SHARE)
        rows.append([name, *amounts(estimate[["mean", "sd", "lower", "upper"]], places)])
    frame = pd.DataFrame(rows, columns=["Name", "Mean", "Standard deviation", "5%", "95%"])
    return HtmlTable(frame, most=_MOST_PARAMETERS)


def data(findings: Findings) -> Section:
    result = findings.result
    blocks: list[Content] = []
    for name, table in result.tables.items():
        part = name.replace("_", " ").capitalize()
        cells_with_rows = int((table.cell_rows > 0).sum())
        blocks.append(
            f"{part}: fitted on {counted(len(table), 'row')} in {counted(cells_with_rows, 'cell')}."
        )
    if result.left_out:
        blocks.append(_left_out_table(result.left_out))
    else:
        blocks.append("No row was left out.")
    for title, sentences in (("Cautions", result.cautions), ("Notes", result.notes)):
        if sentences:
            blocks += [Heading(title), *sentences]
    return Section("data", "The data", blocks)


def _left_out_table(left_out: Sequence[LeftOut]) -> HtmlTable:
    rows = []
    for item in left_out:
        # The count can exceed the labels that were kept, so `listing` cannot count the rest.
        which = listing(item.rows[:_MOST_ROW_LABELS], _MOST_ROW_LABELS)
        if item.count > _MOST_ROW_LABELS:
            which += f" and {item.count - _MOST_ROW_LABELS:,} more"
        rows.append([item.reason, f"{item.count:,}", which])
    return HtmlTable(pd.DataFrame(rows, columns=["Left out for having", "Rows", "Which"]), words=["Which"])


def sampling(findings: Findings) -> Section:
    result = findings.result
    diagnostics = result.diagnostics
    rows = [["Seed", str(result.seed), ""], ["Draws", f"{result.size:,}", ""]]
    if not result.from_prior:
        rows += [
            ["Sampler", diagnostics.sampler, ""],
            ["Chains", str(result.chains), ""],
            ["Largest R-hat", amount(diagnostics.max_rhat, 3), f"at most {MOST_RHAT}"],
            ["Least effective sample size", amount(diagnostics.min_ess, 0), f"at least {LEAST_ESS}"],
            ["Divergences", f"{diagnostics.divergences:,}", "none"],
        ]
    table = HtmlTable(pd.DataFrame(rows, columns=["", "This fit", "Wanted"]))
    blocks: list[Content] = [*diagnostics.problems, table, Note(f"Fitted with {versions(result)}.")]
    return Section("sampling", "Sampling", blocks)
