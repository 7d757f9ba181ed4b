"""`earn`: from policies and claims with dates to exposure, premium and claims by period."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from bayesrate.arguments import column_name, column_names, flag
from bayesrate.data.joining import key_numbers
from bayesrate.data.source import CARRIED_NOTES, Data
from bayesrate.data.table import CAUTION
from bayesrate.data.time.covers import Covers, Overlap, end_day_seems_covered, without_overlaps
from bayesrate.data.time.dated import Dated
from bayesrate.data.time.earned import Earned
from bayesrate.data.time.pieces import ENDS_EARLY, Pieces
from bayesrate.data.time.placing import Placed, place_claims
from bayesrate.data.time.spans import LENGTHS, day_given
from bayesrate.errors import DataError, SpecError, counted, require_choice, warn

Period = Literal["year", "quarter", "month"]

_LONGEST_TERM = np.timedelta64(50 * 366, "D")
"""A later end, such as 9999-12-31, says that the policy has none."""


def earn(
    policies: Data,
    *,
    start: str,
    end: str,
    period: Period = "year",
    claims: Data | None = None,
    date: str | None = None,
    policy: str | Sequence[str] | None = None,
    premium: str | None = None,
    amount: str | None = None,
    cancelled: str | None = None,
    end_day_counts: bool | None = None,
    overlap: Overlap = "raise",
    since: str | datetime.date | None = None,
    until: str | datetime.date | None = None,
    day_first: bool | None = None,
) -> Earned:
    """Exposure, earned premium and claims for each policy in each period, from their dates.

    A policy is split at the end of each period. A day is 1/365 of a year, or 1/366 in a leap year, and earns an even
    share of the row's premium. Dates may be written in any usual way, and a year, quarter or month stands for the
    whole of it.

    Parameters
    ----------
    policies : data frame or path
        A row for each policy, or for each stretch of one in which nothing changed.
    start : str
        The column of its first date.
    end : str
        The column of its last date. Both may name one column of years.
    period : {"year", "quarter", "month"}, default "year"
        The calendar periods to split into.
    claims : data frame or path, optional
        A row for each claim, with `date` and `policy`.
    date : str, optional
        The claims' column of accident dates.
    policy : str or list of str, optional
        The columns that identify a policy, in both tables.
    premium : str, optional
        The policies' column of premiums, each for the whole time from its row's `start` to its `end`.
    amount : str, optional
        The claims' column of amounts, to be summed under the same name.
    cancelled : str, optional
        The policies' column of dates on which cover ended early, blank where it did not. The premium for the rest
        of the term is not earned.
    end_day_counts : bool, optional
        Whether there is cover on the day of `end`, or of `cancelled`. By default there is, unless more policies end
        on the day of the month on which they start than on the day before it. The notes say which.
    overlap : {"raise", "replace", "add"}, default "raise"
        What to do where rows of one policy cover the same days: raise a `DataError`; let the later row take over, as
        a mid-term change does; or count both, as separate risks.
    since : str or date, optional
        The first day to earn.
    until : str or date, optional
        The last day to earn. Give the day of the extract if policies run beyond it, or have a blank `end`.
    day_first : bool, optional
        Whether 01/02/2024 is 1 February. By default each table's other dates must show it.

    Returns
    -------
    Earned
        A data frame to fit, with the policies' columns and `period`, `exposure`, `earned_premium`, `claims` and the
        amount. Its `outside` lists the claims that fell in no cover.

    Raises
    ------
    DataError
        If a date is missing, unreadable or could be read in two ways, a row ends before it starts, or rows overlap.

    Warns
    -----
    BayesrateWarning
        If claims fall outside any cover, or much exposure lies before the first claim or after the last.

    Examples
    --------
    >>> import bayesrate as br
    >>> import pandas as pd
    >>> policies = pd.DataFrame({"id": [1], "from": ["1 July 2023"], "to": ["30/06/2024"], "paid": [366.0]})
    >>> claims = pd.DataFrame({"id": [1], "on": ["2024-02-29"], "cost": [900.0]})
    >>> earned = br.earn(
    ...     policies, start="from", end="to", premium="paid", claims=claims, date="on", policy="id", amount="cost"
    ... )
    >>> earned[["period", "exposure", "earned_premium", "claims", "cost"]].round(3)
       period  exposure  earned_premium  claims   cost
    0    2023     0.504           184.0       0    0.0
    1    2024     0.497           182.0       1  900.0
    """
    settings = Earning(
        start=start,
        end=end,
        period=period,
        date=date,
        policy=policy,
        premium=premium,
        amount=amount,
        cancelled=cancelled,
        end_day_counts=end_day_counts,
        overlap=overlap,
        since=since,
        until=until,
        day_first=day_first,
    )
    earned = settings.of(policies, claims)
    if cautions := [note for note in earned.notes if note.startswith(CAUTION)]:
        warn(" ".join(cautions))
    return earned


@dataclass(frozen=True, kw_only=True)
class Earning:
    """The arguments of `earn`, checked."""

    start: str
    end: str
    period: Period = "year"
    date: str | None = None
    policy: str | Sequence[str] | None = None
    premium: str | None = None
    amount: str | None = None
    cancelled: str | None = None
    end_day_counts: bool | None = None
    overlap: Overlap = "raise"
    since: str | datetime.date | None = None
    until: str | datetime.date | None = None
    day_first: bool | None = None

    def __post_init__(self) -> None:
        require_choice("period", self.period, get_args(Period))
        require_choice("overlap", self.overlap, get_args(Overlap))
        column_name("start", self.start)
        column_name("end", self.end)
        optional = {
            "date": self.date,
            "premium": self.premium,
            "amount": self.amount,
            "cancelled": self.cancelled,
        }
        for argument, name in optional.items():
            if name is not None:
                column_name(argument, name)
        for argument, choice in {"end_day_counts": self.end_day_counts, "day_first": self.day_first}.items():
            if choice is not None:
                flag(argument, choice)
        if self.overlap == "replace" and not self._key:
            raise SpecError('overlap="replace" needs policy=, to say which rows are of one policy.')
        first, stop = self._window
        if first >= stop:
            raise SpecError(f"since={self.since!r} is after until={self.until!r}. Swap them.")

    @property
    def _key(self) -> list[str]:
        return column_names("policy", self.policy)

    @property
    def _window(self) -> tuple[int, int]:
        """The first day to earn, and the day after the last."""
        first = datetime.date.min if self.since is None else day_given("since", self.since)
        last = datetime.date.max if self.until is None else day_given("until", self.until, last=True)
        return _day_number(first), _day_number(last) + 1

    def of(self, policies: Data, claims: Data | None) -> Earned:
        if claims is None and (self.date or self.amount):
            raise SpecError("date= and amount= name columns of the claims, so pass their table as claims=.")
        if claims is not None and not (self.date and self._key):
            raise SpecError(
                "To place claims, name their accident date in date=, and their policy in policy=."
            )
        table = Dated.read(
            policies,
            dates=_named(self.start, self.end, self.cancelled),
            key=self._key,
            money=_named(self.premium),
            day_first=self.day_first,
        )
        if table.frame.empty:
            raise DataError("The table of policies has no rows.")
        losses = None if claims is None else self._read_claims(claims)
        covers = self._as_written(table)
        key, claim_key = self._key_numbers(table, losses)
        if self._key:
            covers = without_overlaps(covers, key, self.overlap, table.frame.index, self._key)
        covers, rows = self._in_window(covers)
        pieces = Pieces.of(covers, rows, LENGTHS[self.period])

        added = {"period": pieces.labels, "exposure": pieces.exposure}
        if self.premium is not None:
            added["earned_premium"] = _earned_premium(table.frame[self.premium].to_numpy(), covers, pieces)
        placed = Placed()
        if losses is not None:
            placed = place_claims(losses, self.amount, (key, claim_key), covers, pieces, self._window)
            added |= {**placed.totals, "cover": np.arange(len(pieces.row))}
        notes = [*table.notes, *covers.notes, *placed.notes]
        if covers.stop[rows].max() < pieces.edges[-1]:
            notes.append(ENDS_EARLY)
        return _assembled(table, pieces, added, placed, notes)

    def _read_claims(self, claims: Data) -> Dated:
        try:
            dates = _named(self.date)
            losses = Dated.read(
                claims, dates=dates, key=self._key, money=_named(self.amount), day_first=self.day_first
            )
            losses.refuse(np.isnat(losses.days(dates[0])), "no accident date", dates[0], "Fill them in")
        except DataError as error:
            raise DataError(f"In the claims table: {error}") from None
        return losses

    def _as_written(self, table: Dated) -> Covers:
        """Each row's cover by its own dates."""
        starts = table.days(self.start)
        ends = table.days(self.end, last=True)
        table.refuse(np.isnat(starts), "no start date", self.start, "Fill them in")
        table.refuse(ends < starts, "an end before the start", self.end)
        is_open = np.isnat(ends) | (ends > starts + _LONGEST_TERM)
        if self.premium is not None:
            table.refuse(
                is_open, "no real end date", self.end, "Give the end of the term that the premium pays for"
            )
        if self.until is None:
            table.refuse(
                is_open, "no real end date", self.end, "Fill them in, or pass until= to earn up to that day"
            )

        is_covered = self.end_day_counts
        if table.has_periods(self.end):
            is_covered = True
        elif is_covered is None:
            is_covered = end_day_seems_covered(starts[~is_open], ends[~is_open])
        note = "The end day counts as a day of cover." if is_covered else "Cover stops before the end day."
        if self.end_day_counts is None and not table.has_periods(self.end):
            note += " That is as the dates suggest, and end_day_counts= sets it."
        _, after_window = self._window
        first = starts.astype(np.int32)
        stop = np.where(is_open, np.maximum(after_window, first), ends.astype(np.int32) + is_covered)
        covers = Covers(first, stop, stop - first, (note,))
        if self.cancelled is None:
            return covers
        dates = table.days(self.cancelled, last=True)
        is_from_outset = dates <= starts
        cancelled_stop = np.where(is_from_outset, first, dates.astype(np.int32) + is_covered)
        note = "Cancellation cuts {} short. The premium for the rest of the term is not earned."
        return covers.cut(np.where(np.isnat(dates), stop, cancelled_stop), note)

    def _key_numbers(self, table: Dated, losses: Dated | None) -> tuple[np.ndarray, np.ndarray]:
        """A number for the policy of each row, and of each claim."""
        if not self._key:
            return np.zeros(0, int), np.zeros(0, int)
        key, claim_key = key_numbers(
            table.frame, table.frame[:0] if losses is None else losses.frame, self._key
        )
        table.refuse(key < 0, "no policy identifier", self._key[0], "Fill them in")
        return key, claim_key

    def _in_window(self, covers: Covers) -> tuple[Covers, np.ndarray]:
        """The covers between `since` and `until`, and the rows that lie there."""
        first, stop = self._window
        is_inside = (covers.first < stop) & (np.maximum(covers.stop, covers.first + 1) > first)
        if not is_inside.any():
            raise DataError("No policy gives cover between since and until. Widen them.")
        inside = replace(
            covers, first=np.clip(covers.first, first, stop), stop=np.clip(covers.stop, first, stop)
        )
        cut = int(np.sum((inside.first > covers.first) | (inside.stop < covers.stop)))
        if cut:
            note = f"Only cover between since and until is earned, which shortens or leaves out {counted(cut, 'row')}."
            inside = replace(inside, notes=(*covers.notes, note))
        return inside, np.flatnonzero(is_inside)


def _named(*columns: str | None) -> list[str]:
    return [name for name in dict.fromkeys(columns) if name is not None]


def _day_number(date: datetime.date) -> int:
    return int(np.datetime64(date, "D").astype(np.int64))


def _earned_premium(premium: np.ndarray, covers: Covers, pieces: Pieces) -> np.ndarray:
    """A premium for a term of no days is earned at once."""
    term = covers.term[pieces.row]
    return premium[pieces.row] * np.divide(pieces.days, term, out=np.ones(len(term)), where=term > 0)


def _assembled(
    table: Dated, pieces: Pieces, added: dict[str, Any], placed: Placed, notes: Sequence[str]
) -> Earned:
    table.require_free(list(added), "policies")
    repeated = table.frame.reset_index(drop=True).take(pieces.row).reset_index(drop=True)
    earned = Earned(pd.concat([repeated, pd.DataFrame(added, copy=False)], axis=1))
    earned._single_claims = placed.single
    earned._outside = placed.outside
    earned.attrs = {CARRIED_NOTES: tuple(notes)}
    return earned
