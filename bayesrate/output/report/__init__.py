"""The report: which sections it has, in what order, and the file that they go into."""

import datetime
import os
from collections.abc import Callable, Collection, Sequence

from bayesrate.arguments import number
from bayesrate.data.source import Data
from bayesrate.errors import SpecError, counted, require_choice
from bayesrate.files import write_atomically
from bayesrate.level.need import Need
from bayesrate.output.columns import table_columns
from bayesrate.output.report import (
    appendix,
    claims,
    first_screen,
    outlook,
    pooling,
    rate_level,
    review,
    tariff,
    worth,
)
from bayesrate.output.report.findings import Findings
from bayesrate.output.report.page import Section, render
from bayesrate.output.words import amount, plain_warnings
from bayesrate.rating.tariff import Tariff, record_of
from bayesrate.results.result import Result
from bayesrate.results.segments import Premium

type Builder = Callable[[Findings], Section]
type Places = dict[str, list[Section]]
"""The sections of each place on the page, in order."""

_SECTIONS: dict[str, dict[str, Builder]] = {
    "cards": {
        "lead": rate_level.lead,
        "charge": first_screen.charge,
        "certainty": first_screen.certainty,
        "thin": first_screen.thin,
        "trust": first_screen.trust,
    },
    "opening": {"overview": tariff.overview},
    "body": {
        "indication": rate_level.indication,
        "periods": rate_level.periods,
        "relativities": tariff.relativities,
        "review": review.selected_tariff,
        "large_losses": claims.large_losses,
        "forecast": outlook.forecast,
        "credibility": pooling.credibilities,
        "worth": worth.simplicity,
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
    data: Data | None = None,
    premium: Premium | None = None,
    loss_ratio: float | None = None,
    selected: Tariff | None = None,
    current: Tariff | None = None,
    need: Need | None = None,
    sections: Sequence[Section] = (),
) -> None:
    """Write one HTML file that needs no network.

    Each of `sections` replaces the built-in one of its name, and removes it if it is empty. One with a new
    name follows the section named in its `after`, or comes last before the appendix.
    """
    if selected is not None:
        record_of("tariff", selected)
    if current is not None:
        record_of("current", current)
        if selected is None:
            raise SpecError(
                "current= is set beside a selected tariff, so give tariff= too, such as fit.tariff()."
            )
    if isinstance(premium, Tariff) and data is None:
        raise SpecError("A tariff gives the premiums of the rows in data=, so pass the policies too.")
    if premium is not None and data is None:
        raise SpecError(f"premium={premium!r} names a column, so give the policies that have it as data=.")
    if loss_ratio is not None and premium is None:
        raise SpecError("loss_ratio sets the target for current premiums, so give data= and premium= too.")
    if loss_ratio is not None:
        number("loss_ratio", loss_ratio, above=0)
    if need is not None:
        if data is not None or premium is not None:
            raise SpecError("An indication has its own data and premiums. Leave out data= and premium=.")
        if need.result.cells is not result.cells or need.result.parts.keys() != result.parts.keys():
            raise SpecError("The indication comes from another fit. Make it with this one's indication().")
        data = need.data
        premium = need.request.premium
    findings = Findings(result, data, premium, loss_ratio, selected, current, need)
    with write_atomically(path) as temporary:
        page = render(
            title=title or _default_title(findings),
            subtitle=_subtitle(findings),
            banner=plain_warnings(result),
            places=_arranged(findings, sections),
        )
        temporary.write_text(page, "utf-8")


def _arranged(findings: Findings, given: Sequence[Section]) -> Places:
    sections = {section.name: section for section in given}
    sections |= _built_in(findings, replaced=set(sections))
    places = {place: [sections.pop(name) for name in names] for place, names in _SECTIONS.items()}
    for new_section in sections.values():
        _insert(places, new_section)
    return {place: [each for each in listed if not each.is_empty] for place, listed in places.items()}


def _built_in(findings: Findings, replaced: Collection[str]) -> dict[str, Section]:
    builders: dict[str, Builder] = {}
    for place in _SECTIONS.values():
        builders |= {name: build for name, build in place.items() if name not in replaced}
    first = [name for name in builders if name not in _NEED_CHECKS]
    last = [name for name in builders if name in _NEED_CHECKS]
    if last:
        findings.start_checks()
    return {name: builders[name](findings) for name in [*first, *last]}


def _insert(places: Places, section: Section) -> None:
    """Put a section with a new name after the one that it names, or else at the end of the body."""
    after = section.after or places["body"][-1].name
    place_of = {each.name: place for place, listed in places.items() for each in listed}
    require_choice("after", after, place_of)
    neighbours = places[place_of[after]]
    position = [each.name for each in neighbours].index(after)
    neighbours.insert(position + 1, section)


def _default_title(findings: Findings) -> str:
    noun = findings.words.noun
    return "Rate report" if noun == "rate" else f"Rate report: {noun}"


def _subtitle(findings: Findings) -> str:
    result = findings.result
    size = f"{findings.words.weight.capitalize()} {amount(result.first.exposure.sum())}"
    others = [*result.offsets, *(name for name, fitted in result.terms.items() if fitted.term.is_trend)]
    names = [column.name for column in table_columns(result) if column.name not in others]
    factors = counted(len(names), "rating factor")
    today = datetime.date.today()
    return f"{size}  ·  {factors}  ·  {today.day} {today:%B %Y}"
