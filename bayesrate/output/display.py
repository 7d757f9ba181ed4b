"""A fit in a few lines, for the terminal and for notebooks."""

import textwrap
from html import escape

import pandas as pd

from bayesrate.errors import counted, listing
from bayesrate.output.words import amount, amounts, cap_sentences, decimals, scatter_sentences
from bayesrate.results.remarks import OF_PAYMENTS, bound_remarks
from bayesrate.results.result import Result
from bayesrate.tariff.parameters import parameters
from bayesrate.tariff.relativities import base_levels
from bayesrate.tariff.steering import Steered, steered_levels, strongest_first

_MOST_PARAMETERS = 12
_MOST_BASE_LEVELS = 12
_MOST_STEERED = 3
_LINE_WIDTH = 110
_NOT_DRAWN = {"overdispersion": "measured", "cap": ""}
"""What stands in place of the interval of these, which are single numbers though no user need have given them."""
_NEXT = "See .relativities(), .predict(data), .check(), .plot and .report(path)."


def as_text(result: Result) -> str:
    estimates = parameters(result)
    table = _first_parameters(result, estimates).to_string(col_space=12)
    lines = [
        *(f"Warning: {text}" for text in _warnings(result)),
        f"Fit of {result.model!r}",
        *(f"  {name + ':':7}{text}" for name, text in facts(result).items()),
        "",
        *(_wrapped(text) for text in _remarks(result)),
        *(f"  {line}" for line in table.splitlines()),
        "",
        _closing_line(estimates),
    ]
    return "\n".join(lines).replace("−", "-")  # Not every terminal can print a true minus.


def as_html(result: Result) -> str:
    """Its inline styles set no colour of text, so that light and dark notebooks both read well."""
    estimates = parameters(result)
    warnings = [
        f'<p style="border-left:4px solid #b3261e;padding:.3em .7em"><b>Warning.</b> {escape(text)}</p>'
        for text in _warnings(result)
    ]
    about = "<br>".join(f"<b>{name}:</b> {escape(text)}" for name, text in facts(result).items())
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(str(name))}</th><td>{mean}</td><td>{interval}</td></tr>'
        for name, mean, interval in _first_parameters(result, estimates).itertuples()
    )
    pieces = [
        # The classes keep a notebook's MathJax away from levels that hold dollar signs.
        '<div class="tex2jax_ignore mathjax_ignore">',
        *warnings,
        f"<p><b>Fit of</b> <code>{escape(repr(result.model))}</code></p>",
        f"<p>{about}</p>",
        *(f"<p>{escape(text)}</p>" for text in _remarks(result)),
        "<table><thead><tr><th></th><th>mean</th><th>90% interval</th></tr></thead>",
        f"<tbody>{rows}</tbody></table>",
        f'<p style="opacity:.7">{_closing_line(estimates)}</p>',
        "</div>",
    ]
    return "".join(pieces)


def facts(result: Result) -> dict[str, str]:
    """What was fitted and how, a line for each."""
    lines = {"Data": _data_line(result)}
    base = [f"{name} = {level}" for name, level in base_levels(result).items()]
    if base:
        lines["Base"] = listing(base, _MOST_BASE_LEVELS)
    lines["Draws"] = _draws_line(result)
    return lines


def versions(result: Result) -> str:
    """The packages that made the fit, on one line."""
    return ", ".join(f"{name} {version}" for name, version in result.versions.items())


def _data_line(result: Result) -> str:
    line = f"{counted(len(result.first.table), 'row')} in {counted(len(result.cells), 'cell')}"
    left_out = sum(item.count for item in result.left_out)
    if left_out:
        line += f"; {left_out:,} left out (see .left_out)"
    return line


def _draws_line(result: Result) -> str:
    line = f"{counted(result.size, 'draw')}, seed {result.seed}"
    if not result.from_prior:
        diagnostics = result.diagnostics
        line += (
            f", by {diagnostics.sampler}; R-hat {diagnostics.max_rhat:.3f}, "
            f"least effective sample size {amount(diagnostics.min_ess, 0)}, "
            f"{counted(diagnostics.divergences, 'divergence')}"
        )
    return line


def _warnings(result: Result) -> list[str]:
    warnings = [*result.diagnostics.problems, *result.cautions]
    if result.from_prior:
        warnings.insert(0, "These draws come from the priors alone: no outcome was used.")
    return warnings


def _remarks(result: Result) -> list[str]:
    """Paragraphs on how to read the figures."""
    paragraphs = [
        scatter_sentences(result),
        [*cap_sentences(result), *bound_remarks(result.last)],
        [OF_PAYMENTS] if result.is_of_payments else [],
        _offsets(result),
        _steering(steered_levels(result)),
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _offsets(result: Result) -> list[str]:
    if not result.offsets:
        return []
    columns = " times ".join(map(repr, result.offsets))
    return [f"A price is the base rate, times the relativities, times the row's {columns}."]


def _steering(steered: list[Steered]) -> list[str]:
    if not steered:
        return []
    steered = strongest_first(steered)
    names = [f"{level.term} = {level.level}{' (the base)' if level.is_base else ''}" for level in steered]
    first = steered[0]
    return [
        f"A few claims steer {listing(names, _MOST_STEERED)}.",
        f"The rate of {names[0]} is about {first.fall:.0%} lower without {first.named}.",
        "See steered_by in .relativities().",
    ]


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(paragraph, _LINE_WIDTH, initial_indent="  ", subsequent_indent="  ") + "\n"


def _first_parameters(result: Result, estimates: pd.DataFrame) -> pd.DataFrame:
    """The top of `parameters`, as text."""
    prefixes = [f"{name}_" for name in result.parts] if len(result.parts) > 1 else [""]
    not_drawn = {prefix + name: word for prefix in prefixes for name, word in _NOT_DRAWN.items()}
    rows = {}
    for name, row in estimates.head(_MOST_PARAMETERS).iterrows():
        places = decimals(row["mean"], 4)
        mean, lower, upper = amounts(row[["mean", "lower", "upper"]], places)
        interval = not_drawn.get(str(name), "given") if row["sd"] == 0 else f"{lower} to {upper}"
        rows[name] = (mean, interval)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "90% interval"])


def _closing_line(estimates: pd.DataFrame) -> str:
    not_shown = len(estimates) - _MOST_PARAMETERS
    if not_shown > 0:
        return f"{not_shown:,} more in .parameters(). {_NEXT}"
    return _NEXT
