"""A fit in a few lines, for the terminal and for notebooks."""

from html import escape

import pandas as pd

from bayesrate.errors import counted, listing
from bayesrate.output.words import amount, decimals
from bayesrate.results.result import Result
from bayesrate.tariff.parameters import parameters
from bayesrate.tariff.relativities import base_levels

_MOST_PARAMETERS = 12
_NEXT = "See .relativities(), .predict(data), .check(), .plot and .report(path)."


def _warnings(result: Result) -> list[str]:
    prior = ["These draws come from the priors alone: no outcome was used."] * result.from_prior
    return [*prior, *result.diagnostics.problems, *result.cautions]


def facts(result: Result) -> dict[str, str]:
    """What was fitted and how, a line for each."""
    table, found, base = result.first.table, result.diagnostics, base_levels(result)
    data = f"{counted(len(table), 'row')} in {counted(len(result.cells), 'cell')}"
    if left_out := sum(item.count for item in result.left_out):
        data += f"; {left_out:,} left out (see .left_out)"
    draws = f"{counted(result.size, 'draw')}, seed {result.seed}"
    if not result.from_prior:
        draws += (
            f"; R-hat {found.max_rhat:.3f}, least effective sample size {amount(found.min_ess, 0)}, "
            f"{counted(found.divergences, 'divergence')}"
        )
    lines = {"Data": data, "Base": listing([f"{name} = {level}" for name, level in base.items()], 12)}
    return {name: text for name, text in (lines | {"Draws": draws}).items() if text}


def _parameters(result: Result) -> tuple[pd.DataFrame, str]:
    """The first parameters as text, and the closing line."""
    table = parameters(result)
    rows = {}
    for name, row in table.head(_MOST_PARAMETERS).iterrows():
        mean, lower, upper = (
            amount(row[key], decimals(row["mean"], 4)) for key in ("mean", "lower", "upper")
        )
        rows[name] = (mean, f"{lower} to {upper}" if row["sd"] else "given")
    more = len(table) - len(rows)
    closing = f"{more:,} more in .parameters(). {_NEXT}" if more else _NEXT
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "90% interval"]), closing


def as_text(result: Result) -> str:
    table, closing = _parameters(result)
    lines = [f"Warning: {text}" for text in _warnings(result)]
    lines.append(f"Fit of {result.model!r}")
    lines += [f"  {name + ':':7}{text}" for name, text in facts(result).items()]
    lines += ["", *(f"  {line}" for line in table.to_string(col_space=12).splitlines()), "", closing]
    return "\n".join(lines).replace("−", "-")  # Not every terminal can print a true minus.


def as_html(result: Result) -> str:
    table, closing = _parameters(result)
    # Inline styles that set no colour of text, so that light and dark notebooks both read well.
    warning = '<p style="border-left:4px solid #b3261e;padding:.3em .7em"><b>Warning.</b> {}</p>'
    about = "<br>".join(f"<b>{name}:</b> {escape(text)}" for name, text in facts(result).items())
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(str(name))}</th><td>{mean}</td><td>{interval}</td></tr>'
        for name, mean, interval in table.itertuples()
    )
    # The classes keep a notebook's MathJax away from levels that hold dollar signs.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        + "".join(warning.format(escape(text)) for text in _warnings(result))
        + f"<p><b>Fit of</b> <code>{escape(repr(result.model))}</code></p><p>{about}</p>"
        + f"<table><thead><tr><th></th><th>mean</th><th>90% interval</th></tr></thead><tbody>{rows}</tbody></table>"
        + f'<p style="opacity:.7">{closing}</p></div>'
    )
