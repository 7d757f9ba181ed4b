"""The report: which sections it has, in what order, and the file that they go into."""

import datetime
import os
from collections.abc import Callable, Sequence

from bayesrate.arguments import number
from bayesrate.data.source import Data
from bayesrate.errors import SpecError, counted, require_choice
from bayesrate.files import write_atomically
from bayesrate.output.report import appendix, first_screen, outlook, tariff
from bayesrate.output.report.findings import Findings
from bayesrate.output.report.page import Section, render
from bayesrate.output.words import amount, plain_warnings
from bayesrate.results.result import Result

_SECTIONS: dict[str, dict[str, Callable[[Findings], Section]]] = {
    "cards": {
        "charge": first_screen.charge,
        "certainty": first_screen.certainty,
        "thin": first_screen.thin,
        "trust": first_screen.trust,
    },
    "opening": {"overview": tariff.overview},
    "body": {
        "relativities": tariff.relativities,
        "forecast": outlook.forecast,
        "credibility": tariff.credibilities,
        "checks": outlook.checks,
        "dislocation": outlook.dislocation,
    },
    "appendix": {"model": appendix.model, "data": appendix.data, "sampling": appendix.sampling},
}
_NEED_CHECKS = {"trust", "checks"}
"""These are built last, so that the others are made while the checks run."""


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    data: Data = None,
    premium: str | None = None,
    loss_ratio: float | None = None,
    sections: Sequence[Section] = (),
) -> None:
    """Write one HTML file that needs no network.

    Each of `sections` replaces the built-in one of its name, and removes it if it is empty. One with a new
    name follows the section named in its `after`, or comes last before the appendix.
    """
    if premium is not None and data is None:
        raise SpecError(f"premium={premium!r} names a column, so give the policies that have it as data=.")
    if loss_ratio is not None and premium is None:
        raise SpecError("loss_ratio sets the target for current premiums, so give data= and premium= too.")
    if loss_ratio is not None:
        number("loss_ratio", loss_ratio, above=0)
    found = Findings(result, data, premium, loss_ratio)
    with write_atomically(path) as temporary:
        page = render(
            title=title or f"Rate report: {found.words.noun}".removesuffix(": rate"),
            subtitle=_subtitle(found),
            banner=plain_warnings(result),
            **_arranged(found, sections),
        )
        temporary.write_text(page, "utf-8")


def _arranged(found: Findings, extra: Sequence[Section]) -> dict[str, list[Section]]:
    given = {section.name: section for section in extra}
    builders = {
        name: build for each in _SECTIONS.values() for name, build in each.items() if name not in given
    }
    waiting = _NEED_CHECKS if _NEED_CHECKS & set(builders) and found.checking else set()
    given |= {name: builders[name](found) for name in sorted(builders, key=lambda name: name in waiting)}
    places = {place: [given.pop(name) for name in names] for place, names in _SECTIONS.items()}
    for section in given.values():
        spots = {each.name: (listed, at) for listed in places.values() for at, each in enumerate(listed)}
        after = section.after or places["body"][-1].name
        require_choice("after", after, spots)
        listed, at = spots[after]
        listed.insert(at + 1, section)
    return {place: [s for s in listed if s.blocks or s.headline] for place, listed in places.items()}


def _subtitle(found: Findings) -> str:
    result, today = found.result, datetime.date.today()
    size = f"{found.words.weight.capitalize()} {amount(result.first.exposure.sum())}"
    factors = counted(len(result.columns()), "rating factor")
    return f"{size}  ·  {factors}  ·  {today.day} {today:%B %Y}"
