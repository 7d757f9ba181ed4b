"""What a reader is asked for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.files.grid import mask
from bayesrate.files.numbers import Parsed


@dataclass(frozen=True)
class Wanted:
    """The columns to read from a file, as in `read_columns`. None is both a label and a number."""

    labels: Sequence[str] = ()
    numbers: Sequence[str] = ()
    optional: Collection[str] = ()
    keep_others: bool = False
    words: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For some of `numbers`, the value that each of some words stands for, in any letter case."""

    @property
    def names(self) -> list[str]:
        return [*self.labels, *self.numbers]

    def read_words(self, parsed: Parsed, name: str, text: pa.Array) -> None:
        """Give the cells of one column that hold one of its `words` their value."""
        if not parsed.bad[name].any():
            return
        for word, value in self.words.get(name, {}).items():
            is_word = mask(pc.equal(pc.utf8_lower(text), word))
            parsed.values[name] = np.where(is_word, value, parsed.values[name])
            parsed.bad[name] = parsed.bad[name] & ~is_word
