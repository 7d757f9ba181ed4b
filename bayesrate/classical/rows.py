"""Which rows the classical methods use. They are read and checked as the models' rows are, by `bayesrate.data`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesrate.arguments import column_name
from bayesrate.data.rules import Rule, Schema, fault_sentence, rating_faults, rows_have, usable_rows
from bayesrate.data.source import Data, Source, is_file, read
from bayesrate.data.table import Column
from bayesrate.data.totals import without_totals
from bayesrate.errors import DataError, SpecError, warn
from bayesrate.files.totals import Figures

_EXPERIENCE_RULES = (
    # Unlike a model, a classical method lets such a row have a rate: with a weight of zero it changes nothing.
    Rule(lambda values: values["exposure"] == 0, "no exposure", ("exposure",), harmless=True),
    Rule(lambda values: values["exposure"] < 0, "a negative exposure", ("exposure",)),
    Rule(lambda values: values["rate"] < 0, "a negative rate", ("rate",)),
)


@dataclass(frozen=True, eq=False)
class Experience:
    """Every row that was read, which of them have exposure, and the rate and exposure of those."""

    source: Source
    used: np.ndarray
    rate: np.ndarray
    exposure: np.ndarray

    @property
    def left_out(self) -> int:
        return len(self.used) - len(self.rate)


def distinct_names(argument: str, value: object) -> list[str]:
    """One column's name, or any collection of names with no repeats, as a list."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [column_name(argument, value)]
    names: list[str] = []
    for item in value:
        name = column_name(f"Each of {argument}", item)
        if name in names:
            raise SpecError(f"{argument} names {name!r} twice. Name it once.")
        names.append(name)
    return names


def require_one_role_each(names: Sequence[str]) -> None:
    for position, name in enumerate(names):
        if name in names[:position]:
            raise SpecError(f"Column {name!r} is given two roles. Use a different column for each.")


def read_experience(data: Data, factors: Sequence[str], rate: str, exposure: str) -> Experience:
    """Read and check rates by some factors. A row with no exposure needs no rate and no levels."""
    roles = {"exposure": column_name("exposure", exposure), "rate": column_name("rate", rate)}
    require_one_role_each([*factors, rate, exposure])
    schema = Schema([Column(name) for name in factors], roles, _EXPERIENCE_RULES)
    source = read_judged(data, [*schema.rating, unconverted(exposure), unconverted(rate)], schema)
    source = with_numbers(source, [exposure, rate])
    used = used_rows(source, schema)
    rates = source.frame[rate].to_numpy()
    exposures = source.frame[exposure].to_numpy()
    return Experience(source, used, rates[used], exposures[used])


def read_judged(data: Data, columns: Sequence[Column], schema: Schema) -> Source:
    """A file without its totals, or a frame with them marked."""
    source = read(data, columns, judge=Figures.of(schema.roles))
    return without_totals(source) if is_file(data) else source


def unconverted(name: str) -> Column:
    """A column of numbers that is parsed if it is in a file, and left to `with_numbers` if it is in a frame."""
    return Column(name, numeric=True, as_is=True)


def with_numbers(source: Source, names: Sequence[str]) -> Source:
    """The rows with these columns as floats. True and False are 1 and 0, even among blanks or text."""
    frame = source.frame.copy(deep=False)
    for name in names:
        if frame[name].dtype.kind == "O":
            frame[name] = frame[name].astype(object).map(_truth_as_number)
        numbers = read(frame, [Column(name, numeric=True)])
        frame[name] = numbers.frame[name].to_numpy()
    return replace(source, frame=frame)


def _truth_as_number(value: object) -> object:
    return float(value) if isinstance(value, bool | np.bool_) else value


def used_rows(source: Source, schema: Schema) -> np.ndarray:
    """A mask of the rows that no harmless rule leaves out. Every other fault is named in one error.

    A file has lost its totals. A frame is fitted as it was given, with a warning for any.
    """
    used = usable_rows(source, schema)
    totals = (source.totals.is_total | source.totals.is_doubtful) & used
    if totals.any():
        warn(
            f"{rows_have(totals, 'the look of a total of other rows')} ({source.where(totals, ())}). "
            "Such rows are fitted like the rest, so remove them if they are totals."
        )
    return used


def some_rows(source: Source, mask: np.ndarray) -> Source:
    return replace(source, frame=source.frame[mask], found_totals=None)


def require_values(source: Source, columns: Sequence[Column]) -> None:
    """Raise unless every row has a level, or a finite number, in each of the columns."""
    sentences = [
        fault_sentence(source, fault.rows, fault.problem, fault.column)
        for fault in rating_faults(source, columns)
    ]
    if sentences:
        raise DataError("\n".join(sentences))


def refuse_rows(source: Source, mask: np.ndarray, problem: str, column: str, advice: str) -> None:
    """Raise an error that names the rows in `mask`, if there are any."""
    if mask.any():
        raise DataError(fault_sentence(source, mask, problem, column, advice=advice))
