"""The look of every figure. Figures are made without pyplot, so they leave no global state behind."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter

INK = "#1c2733"
MUTED = "#5d6b7a"
GRID = "#e3e8ee"
BARS = "#d5dde6"
"""For exposure, and anything else that stands behind the figures."""
BLUE = "#1f5fa8"
"""What the model says."""
BAND = "#c5d9f0"
"""Its interval."""
ORANGE = "#c8650f"
"""What was observed, and what is thin."""
RED = "#b3261e"
GREEN = "#1e7a4c"
SERIES = (BLUE, ORANGE, GREEN, "#8a4fb0", RED, "#1597a5", "#8c6d1f", MUTED)


class PlainFigure(Figure):
    """A figure whose text is never read as mathematics, and which a notebook shows without pyplot."""

    def draw(self, renderer: Any) -> None:
        for axes in self.axes:
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_majorticklabels()  # Makes the labels, which otherwise appear only while drawing.
        for text in self.findobj(Text):
            text.set_usetex(False)
            text.set_parse_math(text.get_text().startswith(r"$\mathdefault{"))  # A log axis's own numbers.
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def figure(
    rows: int = 1, columns: int = 1, *, width: float = 8.0, height: float = 3.6, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its axes row by row. `options` go to `Figure.subplots`."""
    made = PlainFigure(figsize=(width, height), dpi=110, facecolor="white", layout="constrained")
    return made, [dress(axes) for axes in made.subplots(rows, columns, squeeze=False, **options).flat]


def dress(axes: Axes) -> Axes:
    """Give the house look to axes, such as those made by `twinx`."""
    axes.set_facecolor("white")
    axes.set_prop_cycle(color=SERIES)
    axes.grid(False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(BARS)
    axes.tick_params(which="both", color=BARS, labelcolor=MUTED, labelsize=9)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(color=MUTED, fontsize=9)
    return axes


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=11, fontweight="bold", color=INK)


def legend(axes: Axes, *entries: Any, **options: Any) -> None:
    """`entries` are the handles and labels, as for `Axes.legend`."""
    axes.legend(*entries, **{"frameon": False, "fontsize": 8.5, "labelcolor": MUTED} | options)


def legend_above(axes: Axes, *entries: Any) -> None:
    """The legend in one line at the top right, level with the title, where it hides nothing."""
    tight = {"borderaxespad": 0.2, "borderpad": 0.1, "columnspacing": 1.2, "handletextpad": 0.4}
    legend(axes, *entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=8, handlelength=1.2, **tight)


def plain_numbers(axis: Axis) -> None:
    """Label an axis as 0.05, 1,200 and 3.5M, with no offset or exponent."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: _short(value)))


def _short(value: float) -> str:
    for size, letter in ((1e9, "B"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{letter}"
    return f"{round(value, 12) + 0.0:,.6g}"


def shorten(label: Any, most: int = 28) -> str:
    """A level as one line of an axis. The middle gives way, as long names often differ only at the end."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(label)).split())
    return text if len(text) <= most else f"{text[: most - 9]}…{text[-8:]}"
