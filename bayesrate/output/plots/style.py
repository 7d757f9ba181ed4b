"""The look of every figure. Figures are made without pyplot, so they leave no global state behind."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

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

MOST_NAMED = 40
"""The most levels that one axis can name."""
CHARACTERS_ACROSS = 85
"""About as many as fit side by side in the labels under a figure of the usual width."""
_LABEL_GAP = 1.5
"""The characters' width between two levels' names."""
_KEPT_AT_END = 8
"""The characters of a shortened label that follow its ellipsis."""


class PlainFigure(Figure):
    """A figure whose text is never read as mathematics, and which a notebook shows without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        for axes in self.axes:
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_majorticklabels()  # Makes the labels, which otherwise appear only while drawing.
        for text in self.findobj(Text):
            is_log_axis_number = text.get_text().startswith(r"$\mathdefault{")
            text.set_usetex(False)
            text.set_parse_math(is_log_axis_number)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def figure(
    rows: int = 1, columns: int = 1, *, width: float = 8.0, height: float = 3.6, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its axes row by row. `options` go to `Figure.subplots`."""
    plain_figure = PlainFigure(figsize=(width, height), dpi=110, facecolor="white", layout="constrained")
    panels = plain_figure.subplots(rows, columns, squeeze=False, **options)
    return plain_figure, [dress(axes) for axes in panels.flat]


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
    house_look = {"frameon": False, "fontsize": 8.5, "labelcolor": MUTED}
    axes.legend(*entries, **(house_look | options))


def legend_above(axes: Axes, *entries: Any) -> None:
    """The legend in one line at the top right, level with the title, where it hides nothing."""
    tight = {"borderaxespad": 0.2, "borderpad": 0.1, "columnspacing": 1.2, "handletextpad": 0.4}
    legend(axes, *entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=8, handlelength=1.2, **tight)


def interval_name(prob: float) -> str:
    """``90% interval``."""
    return f"{prob * 100:g}% interval"


def is_crowded(labels: Sequence[str], gap: float = _LABEL_GAP) -> bool:
    """Whether labels that are `gap` characters apart must slant to fit under a figure."""
    longest = max(map(len, labels))
    return len(labels) * (longest + gap) > CHARACTERS_ACROSS


def name_levels(axes: Axes, positions: ArrayLike, levels: Sequence[str]) -> None:
    """Write the levels along the x axis, slanted if they are crowded."""
    labels = [shorten(level) for level in levels]
    if is_crowded(labels):
        axes.set_xticks(positions, labels, rotation=50, ha="right", rotation_mode="anchor", fontsize=8)
    else:
        axes.set_xticks(positions, labels)


def plain_numbers(axis: Axis) -> None:
    """Label an axis as 0.05, 1,200 and 3.5M, with no offset or exponent."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(value)))


def _tick_text(value: float) -> str:
    for size, letter in ((1e9, "B"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{letter}"
    # A tick at zero may carry rounding error, and adding 0.0 turns the -0.0 that is left into 0.0.
    cleaned = round(value, 12) + 0.0
    return f"{cleaned:,.6g}"


def shorten(label: object, most: int = 28) -> str:
    """A level as one line of an axis. The middle gives way, as long names often differ only at the end."""
    printable = "".join(character if character.isprintable() else " " for character in str(label))
    text = " ".join(printable.split())
    if len(text) <= most:
        return text
    kept_at_start = most - _KEPT_AT_END - 1
    return f"{text[:kept_at_start]}…{text[-_KEPT_AT_END:]}"
