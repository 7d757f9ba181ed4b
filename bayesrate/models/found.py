"""What a search returns."""

import math
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesrate.models.writing import as_python
from bayesrate.selection.steps import ADDED, LEFT_OUT, NOT_USED, STOPPED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIGITS = 6
"""Of a printed deviance."""


class Search:
    """The model that `search` found, and how it was found.

    Printing it shows the model as Python, and each step.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> start = br.Frequency([], claims="claims", exposure="exposure")
    >>> found = start.search(policies, ["area", "driver_age"], seed=1, progress=False)
    >>> found.model.save("frequency.toml")
    >>> found.plot().savefig("search.png")
    """

    def __init__(self, model: Any, steps: pd.DataFrame, notes: Sequence[str]) -> None:
        self._model = model
        self._steps = steps
        self._notes = notes

    @property
    def model(self) -> Any:
        """The model that was searched from, with the terms that were found. It is not fitted yet."""
        return self._model

    @property
    def steps(self) -> pd.DataFrame:
        """What was tried, what each step gained, and why the search stopped: a row for each step.

        - `part` is what the model, or one of its parts, measures.
        - `action` is "start", "added", "left out", "stopped", or "not used" for a column that was never tried.
        - `term` and `form` say what was tried. A row that stops names the interaction that came nearest.
        - `held_out` is the estimated deviance of a new row after the step, and `gain` is its fall. For what was
          not added, the gain is what it might have been. Both have the largest claims capped.
        - `evidence` is twice the log Bayes factor. A column's is given all the other columns.
        - `reason` has the rest in words, such as the evidence for each form of a column.
        """
        return self._steps.copy()

    def plot(self) -> "Figure":
        """Draw what each step gained.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each part, with a bar for each term that was added, as a share of the deviance at the
            start. Those that were left out follow.
        """
        from bayesrate.output.plots.worth import steps_figure

        return steps_figure(self._steps)

    def _summary(self) -> pd.DataFrame:
        shown = self._steps[self._steps["action"].isin([ADDED, LEFT_OUT])]
        least = self._steps["held_out"].min()
        places = max(_DIGITS - 1 - math.floor(math.log10(least)), 0) if least > 0 else _DIGITS
        words = (
            ["part", "action", "term", "form"] if shown["part"].nunique() > 1 else ["action", "term", "form"]
        )
        figures = {"gain": places, "held_out": places, "evidence": 1}
        return shown[words].assign(**{name: _written(shown[name], each) for name, each in figures.items()})

    def _remarks(self) -> list[str]:
        remarks = []
        for step in self._steps.itertuples():
            if step.action == STOPPED:
                remarks.append(f"{step.part.replace('_', ' ').capitalize()}: {step.reason}")
            elif step.action == NOT_USED:
                remarks.append(f"Column {step.term!r} was not used. {step.reason}")
        return [
            *remarks,
            *self._notes,
            "The intervals of a fit of this model will leave out the choice of terms.",
        ]

    def __repr__(self) -> str:
        summary = self._summary()
        table = [] if summary.empty else [summary.to_string(index=False), ""]
        return "\n".join([as_python(self._model), "", *table, *self._remarks()])

    def _repr_html_(self) -> str:
        table = self._summary().to_html(index=False, escape=True)
        remarks = "".join(f"<p>{escape(text)}</p>" for text in self._remarks())
        code = f"<pre>{escape(as_python(self._model))}</pre>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{code}{table}{remarks}</div>'


def _written(values: pd.Series, places: int) -> list[str]:
    return ["" if math.isnan(value) else f"{value:z,.{places}f}" for value in values]
