"""R's data files: .rda, .RData and .rds.

rdata parses a file into a tree, and runs nothing in it. Only one data frame of that tree is converted, since
a workspace also holds functions and models, on which rdata's own conversion fails.
"""

import codecs
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.errors import BayesrateError, DataError
from bayesrate.files import choice, header
from bayesrate.files.file import File, local_path, read_bytes

# rdata is imported only to read such a file.
type _Object = Any

_MISSING_INTEGER64 = np.iinfo(np.int64).min
_SAVE_ALONE = 'In R, save the data frame alone, as in saveRDS(policies, "policies.rds").'


def read_r(file: File, wanted: Collection[str]) -> tuple[pa.Table, list[str]]:
    """The data frame that `file` names, or else the one with most `wanted` columns, and a note on the choice."""
    data = read_bytes(file)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata warns of a file's suffix, which counts for nothing here.
            return _read(data, file, wanted)
    except BayesrateError:
        raise
    except UnicodeDecodeError as error:
        raise DataError(
            f"{file} is an R data file with text that is not {error.encoding}. "
            'Name its code page, as in encoding="cp1252".'
        ) from None
    except Exception as error:  # rdata has no error of its own, and damage can raise any.
        raise DataError(
            f"{file} is an R data file that is damaged, or holds an object that cannot be read ({error!r}). "
            f"{_SAVE_ALONE}"
        ) from error


def _read(data: bytes, file: File, wanted: Collection[str]) -> tuple[pa.Table, list[str]]:
    from rdata import parser

    constructors = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": _numbers_as_text}
    parsed = parser.parse_data(data, altrep_constructor_dict=constructors)
    tree = _Tree(file.encoding or _native_encoding(parsed.extra.encoding))
    objects = tree.objects(parsed.object, local_path(file).stem)
    frames = {name: each for name, each in objects.items() if "data.frame" in tree.texts(each, "class")}
    if not frames:
        raise DataError(f"{file} is an R data file that holds no data frame. {_SAVE_ALONE}")
    matches = {name: header.count_matches(tree.texts(each, "names"), wanted) for name, each in frames.items()}
    name, notes = choice.choose(matches, file, "data frame")
    return tree.table(frames[name]), notes


def _native_encoding(recorded: str | None) -> str:
    """That of text which does not mark its own. Old files record none, and R without a locale records ASCII."""
    try:
        name = codecs.lookup(recorded or "ascii").name
    except LookupError:
        return "utf-8"
    return "utf-8" if name == "ascii" else name


def _numbers_as_text(state: _Object) -> tuple[_Object, list[_Object]]:
    """What ``as.character`` made of numbers. rdata's own version turns a missing one into a word."""
    from rdata import missing, parser

    numbers, penalty = state.value
    is_missing = np.ma.getmaskarray(numbers.value) | missing.is_na(np.ma.getdata(numbers.value))
    filled = replace(numbers, value=np.where(is_missing, 0, np.ma.getdata(numbers.value)))
    info, texts = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](replace(state, value=(filled, penalty)))
    return info, [
        replace(text, value=None) if blank else text for text, blank in zip(texts, is_missing, strict=True)
    ]


def _kind(thing: _Object) -> str:
    """R's name for its type, such as "REAL"."""
    return str(thing.info.type.name)


@dataclass(frozen=True)
class _Tree:
    """Reads the objects of one parsed file."""

    encoding: str

    def objects(self, root: _Object, stem: str) -> dict[str, _Object]:
        """By name: what `save` wrote, the items of a list that `saveRDS` wrote, or its one object as `stem`."""
        if _kind(root) == "LIST":
            return self._entries(root)
        if _kind(root) == "VEC" and not self.texts(root, "class"):
            names = self.texts(root, "names") or [""] * len(root.value)
            numbered = enumerate(zip(names, root.value, strict=True), 1)
            return {name or str(number): item for number, (name, item) in numbered}
        return {stem: root}

    def texts(self, thing: _Object, attribute: str) -> list[str]:
        """An attribute that holds text, or nothing if `thing` lacks it."""
        found = self._entries(thing.attributes).get(attribute)
        return [] if found is None else [self._text(each) or "" for each in found.value]

    def table(self, frame: _Object) -> pa.Table:
        row_names = self._entries(frame.attributes)["row.names"].value
        is_counted = np.ma.is_masked(row_names)  # Rows named 1 to n are stored as NA and n, or minus n.
        rows = abs(int(row_names[1])) if is_counted else len(row_names)
        columns = [self._column(column, rows) for column in frame.value]
        return pa.Table.from_arrays(columns, names=self.texts(frame, "names"))

    def _entries(self, pairs: _Object | None) -> dict[str, _Object]:
        """A chain of named values, in which R holds a workspace or an object's attributes."""
        entries = {}
        while pairs is not None and _kind(pairs) == "LIST":
            symbol = pairs.tag.referenced_object or pairs.tag
            entries[self._text(symbol.value) or ""], pairs = pairs.value
        return entries

    def _text(self, text: _Object) -> str | None:
        from rdata.parser import CharFlags

        if text.value is None:
            return None
        if text.info.gp & CharFlags.UTF8:
            return str(text.value.decode("utf-8", "replace"))
        if text.info.gp & CharFlags.LATIN1:  # R itself reads this as cp1252.
            return str(text.value.decode("cp1252", "replace"))
        return str(text.value.decode(self.encoding))

    def _column(self, column: _Object, rows: int) -> pa.Array:
        kind = _kind(column)
        if kind not in ("STR", "INT", "REAL", "LGL") or len(column.value) != rows:
            # A list or a matrix in a column matters only if it is wanted, and is then refused for its type.
            return pa.nulls(rows, pa.list_(pa.null()))
        if kind == "STR":
            return pa.array([self._text(each) for each in column.value], pa.large_string())
        classes = self.texts(column, "class")
        if "factor" in classes:
            return self._factor(column, ordered="ordered" in classes)
        if "integer64" in classes:  # Stored in the bits of a double.
            return pa.array(np.ma.masked_equal(column.value.view(np.int64), _MISSING_INTEGER64))
        numbers = pa.array(column.value, from_pandas=True)
        if "Date" in classes:
            return pa.array(pd.to_datetime(np.floor(_finite(numbers)), unit="D")).cast(pa.date32())
        if "POSIXct" in classes:
            zone = next(iter(self.texts(column, "tzone")), "") or "UTC"
            times = pd.to_datetime(_finite(numbers), unit="s", utc=True)
            return pa.array(times.tz_convert(zone).tz_localize(None))
        return numbers

    def _factor(self, column: _Object, *, ordered: bool) -> pa.Array:
        """A level that is itself NA, as `addNA` makes, is missing."""
        levels = [self._text(each) for each in self._entries(column.attributes)["levels"].value]
        codes = np.ma.filled(column.value, 0)
        values = np.array([None, *levels], object)[codes]
        categories = pd.Index([level for level in dict.fromkeys(levels) if level is not None], dtype="str")
        return pa.array(pd.Categorical(values, categories, ordered=ordered))


def _finite(numbers: pa.Array) -> np.ndarray:
    """As floats. R gives an infinite date for the earliest or latest of none."""
    values = numbers.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)
