"""The report's appendix: what an actuary needs to review the fit and to repeat it."""

import pandas as pd

from bayesrate.checks.convergence import LEAST_ESS, MOST_RHAT
from bayesrate.errors import counted, listing
from bayesrate.output.report.findings import PROB, Findings
from bayesrate.output.report.page import Content, Heading, HtmlTable, Note, Section
from bayesrate.output.words import amount, decimals
from bayesrate.tariff.parameters import parameters


def model(found: Findings) -> Section:
    priors = found.result.model.prior_table().reset_index().astype(str).rename(columns=str.capitalize)
    rows = []
    for name, row in parameters(found.result, PROB).iterrows():
        places = (
            min(decimals(row["mean"], 4), 4)
            if str(name).endswith("out_of_range")
            else decimals(row["mean"], 4)
        )
        rows.append([name, *(amount(row[key], places) for key in ("mean", "sd", "lower", "upper"))])
    estimates = pd.DataFrame(rows, columns=["Name", "Mean", "Standard deviation", "5%", "95%"])
    blocks: list[Content] = [
        repr(found.result.model),
        Heading("Priors"),
        HtmlTable(priors, most=80, words=list(priors)),
    ]
    return Section("model", "The model", [*blocks, Heading("Parameters"), HtmlTable(estimates, most=80)])


def data(found: Findings) -> Section:
    result = found.result
    blocks: list[Content] = [
        f"{name.replace('_', ' ').capitalize()}: fitted on {counted(len(part.table), 'row')} in "
        f"{counted(int((part.table.cell_rows > 0).sum()), 'cell')}."
        for name, part in result.parts.items()
    ]
    rows = [
        (
            item.reason,
            f"{item.count:,}",
            listing(item.rows[:10], 10) + f" and {item.count - 10:,} more" * (item.count > 10),
        )
        for item in result.left_out
    ]
    left_out = HtmlTable(
        pd.DataFrame(rows, columns=["Left out for having", "Rows", "Which"]), words=["Which"]
    )
    blocks.append(left_out if rows else "No row was left out.")
    for title, texts in (("Cautions", result.cautions), ("Notes", result.notes)):
        blocks += [Heading(title), *texts] if texts else []
    return Section("data", "The data", blocks)


def sampling(found: Findings) -> Section:
    result, diagnostics = found.result, found.result.diagnostics
    rows = [("Seed", str(result.seed), ""), ("Draws", f"{result.size:,}", "")]
    if not result.from_prior:
        rows += [
            ("Chains", str(result.chains), ""),
            ("Largest R-hat", amount(diagnostics.max_rhat, 3), f"at most {MOST_RHAT}"),
            ("Least effective sample size", amount(diagnostics.min_ess, 0), f"at least {LEAST_ESS}"),
            ("Divergences", f"{diagnostics.divergences:,}", "none"),
        ]
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    table = HtmlTable(pd.DataFrame(rows, columns=["", "This fit", "Wanted"]))
    return Section("sampling", "Sampling", [*diagnostics.problems, table, Note(f"Fitted with {versions}.")])
